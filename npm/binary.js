import { fileURLToPath } from 'node:url';

/** The path of the `rufus` command, for any other tool that takes weval's. */
export const binary = fileURLToPath(new URL(process.platform === 'win32' ? 'rufus.exe' : 'rufus', import.meta.url));
