// node bench-source.js NAME
//
// Prints a benchmark as one module that exports `run(rounds)`, which returns a checksum. NAME is one of Octane's
// programs, `typescript`, `training`, `empty`, `recursion`, `branches-N` or `switch-N`.

import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

/** @typedef {(source: string) => string} Edit */

/** @type {(names: string) => Edit} */
const declare = (names) => (source) => `var ${names};\n${source}`;

/** @type {(pattern: string | RegExp, replacement: string) => Edit} */
const replace = (pattern, replacement) => (source) => source.replace(pattern, replacement);

/** @type {Edit} */
const withoutOctal = (source) =>
  source.replace(/\\([0-3][0-7]{2})/g, (_, digits) => `\\x${parseInt(digits, 8).toString(16).padStart(2, '0')}`);

/**
 * Octane's programs are sloppy scripts, and must become strict modules.
 * @type {Record<string, Edit[]>}
 */
const OCTANE = {
  richards: [],
  deltablue: [],
  crypto: [declare('setupEngine, nValue, eValue, dValue, pValue, qValue, dmp1Value, dmq1Value, coeffValue')],
  raytrace: [],
  'navier-stokes': [],
  // The engine's heap is too small for the whole tree.
  splay: [replace(/(kSplayTreeSize =) 8000/, '$1 2000')],
  'earley-boyer': [declare('result'), withoutOctal],
  // A warm-up call comes before the timed one, so a run must leave the program as it found it.
  box2d: [replace('Box2D = null;', '')],
  pdfjs: [
    replace(/(PdfJS_window = Object.create)\(this\)/, '$1(globalThis)'),
    replace(/this\.console/g, 'globalThis.console'),
    replace(/var PDFJS =/, '$& globalThis.PDFJS ='),
    replace(/delete this\.P\w+;/g, 'canvas_logs.length = 0;'),
  ],
};

/**
 * Each program checks its own results, and throws if they are wrong.
 * @param {string} name
 * @returns {string}
 */
function octane(name) {
  const folder = new URL('node_modules/benchmark-octane/lib/octane/', import.meta.url);
  const [base, program] = ['base', name].map((file) => readFileSync(new URL(`${file}.js`, folder), 'utf8'));
  return `var alert;
    ${base}
    BenchmarkSuite.ResetRNG();
    ${OCTANE[name].reduce((source, edit) => edit(source), program)}
    export function run(rounds) {
      BenchmarkSuite.ResetRNG();
      for (const benchmark of rounds ? BenchmarkSuite.suites[0].benchmarks : []) {
        benchmark.Setup();
        for (let round = 0; round < rounds; round++) benchmark.run();
        benchmark.TearDown();
      }
      return Math.random() * 0x10000000;
    }`;
}

/** @returns {string} */
function typescript() {
  const contents = `import ts from 'typescript';
    export function run(rounds) {
      let sum = 0;
      for (let round = 0; round < rounds; round++) {
        const source = 'enum E { A } class C { constructor(private x) {} async f(a = ' + round + ') { await a?.b } }';
        const { outputText } = ts.transpileModule(source, { compilerOptions: { target: ts.ScriptTarget.ES2015 } });
        for (const c of outputText) sum = (sum * 31 + c.charCodeAt(0)) >>> 0;
      }
      return sum;
    }`;
  return bundle(contents);
}

/**
 * @param {string} contents
 * @returns {string}
 */
function bundle(contents) {
  const stdin = { contents, resolveDir: fileURLToPath(new URL('.', import.meta.url)) };
  // The engine aborts if `performance.timeOrigin` is read before the snapshot.
  const define = { performance: 'undefined' };
  return buildSync({ stdin, define, bundle: true, minify: true, format: 'esm', write: false }).outputFiles[0].text;
}

/**
 * A program whose one large function has `size` parts.
 * @param {number} size
 * @param {(parts: string) => string} body
 * @param {(n: number) => string} part
 * @returns {string}
 */
function largeFunction(size, body, part) {
  return `function large(x, sum) { ${body(Array.from({ length: size }, (_, n) => part(n)).join('\n'))} return sum; }
    export function run(rounds) {
      let sum = 0;
      for (let round = 0; round < rounds; round++) for (let x = 0; x < ${size}; x += 7) sum = large(x, sum);
      return sum >>> 0;
    }`;
}

/**
 * @param {string} name
 * @returns {string}
 */
function source(name) {
  if (name in OCTANE) return octane(name);
  const [kind, size] = name.split('-');
  switch (kind) {
    case 'typescript':
      return typescript();
    case 'training':
      return bundle("export * from './training.js';");
    case 'empty':
      return 'export function run(rounds) { return rounds; }';
    case 'recursion':
      return 'export function run(depth) { return depth ? run(depth - 1) + 1 : 0; }';
    case 'branches':
      return largeFunction(Number(size), String, (n) => `if (x > ${n}) sum = (sum + ${n}) | 0; else sum ^= ${n};`);
    case 'switch': {
      const part = (/** @type {number} */ n) => `case ${n}: sum = (sum * 3 + ${n}) & 0xffffff; break;`;
      return largeFunction(Number(size), (cases) => `switch (x) { ${cases} }`, part);
    }
    default:
      throw new Error(`there is no benchmark ${name}`);
  }
}

console.log(source(process.argv[2]));
