import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

const executablePath = process.env.PATH.split(delimiter).map((path) => join(path, 'chromium')).find(existsSync);

export const launch = () => chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
