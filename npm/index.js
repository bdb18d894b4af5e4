// Runs componentize-js with rufus in weval's place.

import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { componentize as componentizeJs } from '@bytecodealliance/componentize-js';
import { _addPreopen, _getPreopens } from '@bytecodealliance/preview2-shim/filesystem';
import { binary } from './binary.js';
import { record } from './train.js';

export { binary };

const HANDLER_WIT = fileURLToPath(new URL('handler.wit', import.meta.url));

/**
 * @typedef {object} RufusOptions
 * @property {string[]} [flags] Flags for rufus, a word each.
 * @property {string[]} [warmUp] Calls to make before the snapshot, such as `greet("you")`. Their effects stay in it.
 * @property {string[]} [train] Calls to optimize for, and requests such as `/path?query` or `POST /path body`.
 *
 * @typedef {import('@bytecodealliance/componentize-js').ComponentizeOptions} ComponentizeOptions
 * @typedef {import('@bytecodealliance/componentize-js').ComponentizeOutput & { warnings: string[] }} Output
 */

/**
 * Takes componentize-js's options and rufus's. Gives what componentize-js gives, and rufus's warnings.
 * With no WIT, the program is an HTTP handler.
 * @param {ComponentizeOptions & RufusOptions} options
 * @returns {Promise<Output>}
 */
export async function componentize({ flags = [], warmUp = [], train = [], ...options }) {
  if (!('witWorld' in options)) options.witPath ??= HANDLER_WIT;
  const folder = await mkdtemp(join(tmpdir(), 'rufus-'));
  const common = [...flags, ...warmUp.map((call) => `--warm-up=${call}`)];
  try {
    if (train.length === 0) return await build(options, common, folder);
    const instrumented = join(folder, 'instrumented.wasm');
    const { component } = await build(options, [...withoutProfiles(common), '--instrument'], folder);
    await writeFile(instrumented, component);
    const profiles = await record(instrumented, train, folder);
    return await build(options, [...common, ...profiles.map((profile) => `--profile=${profile}`)], folder);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/**
 * A build cannot both record a profile and use one.
 * @param {string[]} flags
 * @returns {string[]}
 */
function withoutProfiles(flags) {
  return flags.filter((flag, n) => !/^--profile(=|$)/.test(flag) && flags[n - 1] !== '--profile');
}

/**
 * @param {ComponentizeOptions} options
 * @param {string[]} flags
 * @param {string} folder For scratch files.
 * @returns {Promise<Output>}
 */
async function build(options, flags, folder) {
  /** @type {Record<string, string | undefined>} */
  const env = options.env === true ? process.env : options.env || {};
  const { XDG_CACHE_HOME } = process.env;
  const stats = join(folder, 'stats.json');
  const words = [...flags, `--stats=${stats}`].map((word) => `'${word.replaceAll("'", "'\\''")}'`);
  const RUFUS_FLAGS = [env.RUFUS_FLAGS ?? process.env.RUFUS_FLAGS ?? '', ...words].join(' ');
  // componentize-js reads WIT files through this shim, and leaves it to its caller to open a folder.
  if (options.witPath && !_getPreopens().some(([, path]) => path === '/')) _addPreopen('/', '/');
  const output = await componentizeJs({
    ...options,
    ...(options.sourcePath && { sourcePath: resolve(options.sourcePath) }),
    enableAot: true,
    wevalBin: binary,
    // It passes on only the variables that it is given.
    env: { ...(XDG_CACHE_HOME && { XDG_CACHE_HOME }), ...env, RUFUS_FLAGS },
  });
  /** @type {{ module_warnings: string[], functions: { warnings: string[] }[] }} */
  const report = JSON.parse(await readFile(stats, 'utf8'));
  return { ...output, warnings: [...report.module_warnings, ...report.functions.flatMap(({ warnings }) => warnings)] };
}
