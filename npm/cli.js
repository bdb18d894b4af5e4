#!/usr/bin/env node
// The `rufus-js` command.

import { writeFile } from 'node:fs/promises';
import { parseArgs } from 'node:util';

const USAGE = `Compiles a JavaScript module to a WebAssembly component

Usage: rufus-js SOURCE -o OUTPUT [OPTIONS] [-- RUFUS_FLAGS]

  -w, --wit PATH          A WIT file or folder; without it, the program is an HTTP handler
  -n, --world-name NAME   Which of its worlds
  -o, --out FILE          Where to write the component
  -d, --disable FEATURE   stdio, random, clocks, http or fetch-event; may be repeated, as may the next two
      --warm-up CALL      Make this call before the snapshot, and keep its effects: 'greet("you")'
      --train LOAD        Optimize for this call, or for this request: '/path?query', 'POST /path body'

Example:
  rufus-js app.js -o app.wasm --train '/search?q=wasm' -- --size-budget 5M`;

const OPTIONS = /** @type {const} */ ({
  wit: { type: 'string', short: 'w' },
  'world-name': { type: 'string', short: 'n' },
  out: { type: 'string', short: 'o' },
  disable: { type: 'string', short: 'd', multiple: true },
  'warm-up': { type: 'string', multiple: true },
  train: { type: 'string', multiple: true },
  help: { type: 'boolean', short: 'h' },
});

const FEATURES = /** @type {const} */ (['stdio', 'random', 'clocks', 'http', 'fetch-event']);

/**
 * @param {string} message
 * @returns {never}
 */
function fail(message) {
  throw new Error(message);
}

/**
 * Names and messages come from the program, and must not move the cursor.
 * @param {string} text
 * @returns {string}
 */
function printable(text) {
  return text.replace(/[^\P{Cc}\n]/gu, (control) => JSON.stringify(control).slice(1, -1));
}

/** @param {string[]} words */
async function main(words) {
  const end = words.includes('--') ? words.indexOf('--') : words.length;
  const { values, positionals } = parseArgs({ args: words.slice(0, end), options: OPTIONS, allowPositionals: true });
  if (values.help) return console.log(USAGE);
  if (positionals.length !== 1 || !values.out) fail(`give one source and -o\n\n${USAGE}`);
  const feature = (/** @type {string} */ name) => FEATURES.find((it) => it === name) ?? fail(`no feature \`${name}\``);

  const { componentize } = await import('./index.js');
  const { component, warnings } = await componentize({
    sourcePath: positionals[0],
    witPath: values.wit,
    worldName: values['world-name'],
    disableFeatures: values.disable?.map(feature),
    warmUp: values['warm-up'],
    train: values.train,
    flags: words.slice(end + 1),
  });
  for (const warning of warnings) console.error(`warning: ${printable(warning)}`);
  await writeFile(values.out, component);
}

main(process.argv.slice(2)).catch((error) => {
  console.error(`error: ${printable(String(error.message ?? error))}`);
  process.exitCode = 1;
});
