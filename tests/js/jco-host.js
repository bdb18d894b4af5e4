// node jco-host.js FOLDER: transpiles FOLDER/plugin.wasm, whose world is that of tests/build/plugin, and calls it.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { transpile } from '@bytecodealliance/jco';
import { WASIShim } from '@bytecodealliance/preview2-shim/instantiation';

const folder = process.argv[2];
const options = { name: 'plugin', instantiation: 'async', bindgenEnableWasmExnref: true };
const { files } = await transpile(readFileSync(join(folder, 'plugin.wasm')), options);
writeFileSync(join(folder, 'plugin.mjs'), files['plugin.js']);
const { instantiate } = await import(pathToFileURL(join(folder, 'plugin.mjs')).href);

class Bucket {
  constructor(name) {
    this.name = name;
  }

  getName() {
    return this.name;
  }

  rename() {
    throw 'no name';
  }
}

const lines = [];
const plugin = await instantiate((name) => WebAssembly.compile(files[name]), {
  ...new WASIShim().getImportObject(),
  'log-line': { default: (line) => lines.push(line) },
  'rufus:example/mirror': { echo: (value) => value, draw() {} },
  'rufus:example/store': { Bucket, Other: class {}, consume: (bucket) => bucket.name },
});

const everything = {
  small: [255, -128, 65535, -32768, 4294967295, -2147483648],
  wide: [2n ** 64n - 1n, -(2n ** 63n)],
  reals: [0.5, -1e300],
  isTrue: true,
  letters: ['a', '😀'],
  name: 'n😀',
  bytes: Uint8Array.of(0, 255),
  colour: 'dark-green',
  access: { read: false, writeBack: true },
  shapes: [{ tag: 'empty' }, { tag: 'poly-line', val: [{ x: 1, y: -2 }] }],
  holes: [undefined, Int16Array.of(-1), undefined],
  nested: [{ tag: 'none' }, { tag: 'some', val: undefined }, { tag: 'some', val: false }],
  outcomes: [{ tag: 'ok', val: { x: 3, y: 4 } }, { tag: 'err', val: '' }],
  bare: { tag: 'err', val: undefined },
};
assert.deepEqual(plugin.roundTrip(everything), everything);
assert.equal(plugin.totalRadius([{ tag: 'circle', val: 1.5 }]), 1.5);
assert.throws(() => plugin.totalRadius([{ tag: 'empty' }]), { payload: 'not round' });
assert.equal(plugin.copyBucket(new Bucket('b')).name, 'b');
assert.deepEqual(lines, ['copying b']);

const { Counter } = plugin.counting;
const second = new Counter(20);
assert.equal(second.add(300), 320);
assert.equal(Counter.merge(new Counter(1), second).add(0), 321);
second[Symbol.dispose]();
assert.equal(plugin.counting.disposed(), 1);
console.log('passed');
