// node componentize.js SOURCE OUTPUT EXPORTS [TOOL]
//
// Builds a component with the real componentize-js. EXPORTS is the body of a WIT world. TOOL takes weval's place;
// without it, the plain engine is used. The tool gets our variables that start with RUFUS_ or XDG_, and no others.

import { access, writeFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { componentize } from '@bytecodealliance/componentize-js';

const [source, output, exports, tool] = process.argv.slice(2);

// Given a tool that does not exist, componentize-js would download weval.
if (tool) await access(tool);

const variables = Object.entries(process.env).filter(([name]) => /^(RUFUS|XDG)_/.test(name));
const options = {
  sourcePath: resolve(source),
  witWorld: `package rufus:test; world program { ${exports} }`,
  disableFeatures: /** @type {['http', 'fetch-event']} */ (['http', 'fetch-event']),
  enableAot: Boolean(tool),
  wevalBin: tool,
  env: Object.fromEntries(variables.map(([name, value]) => [name, String(value)])),
};
await writeFile(output, (await componentize(options)).component);
