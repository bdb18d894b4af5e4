// Runs a WASI command that rufus has built.
//
//     node THIS-FILE ARGS                       sees the current folder and the variables
//     const { status, stdout, stderr } = await run({ args, env, stdin });      anywhere; sees no files

const PATH = ['app.wasm'];

const url = new URL(['.', ...PATH].map(encodeURIComponent).join('/'), import.meta.url);
const [SUCCESS, BAD_DESCRIPTOR, NOT_SUPPORTED] = [0, 8, 52];

/** @type {Promise<WebAssembly.Module> | undefined} */
let compiled;

/** A variable name keeps a bundler from looking for the module. @param {string} name */
const fromNode = (name) => import(/* webpackIgnore: true */ /* @vite-ignore */ `node:${name}`);

async function compile() {
  const response = url.protocol === 'file:' ? new Response((await fromNode('fs')).readFileSync(url)) : await fetch(url);
  if (!response.ok) throw new Error(`cannot fetch ${url}: status ${response.status}`);
  return WebAssembly.compile(await response.arrayBuffer()).catch((cause) => {
    throw new Error(`this engine cannot compile ${url}, and may be too old: Lua needs Node 22.19 or later`, { cause });
  });
}

/** @type {(parts: Uint8Array[]) => number} */
const sizeOf = (parts) => parts.reduce((size, part) => size + part.length, 0);

class Exit {
  /** @param {number} status */
  constructor(status) {
    this.status = status;
  }
}

/**
 * The part of WASI that needs no files.
 * @param {() => ArrayBuffer} memory
 * @param {string[]} args
 * @param {string[]} env
 * @param {Uint8Array} input
 * @param {Record<number, Uint8Array<ArrayBuffer>[]>} outputs What was written, by descriptor.
 * @returns {Record<string, (...args: number[]) => number>}
 */
function system(memory, args, env, input, outputs) {
  const view = () => new DataView(memory());
  /** @type {(address: number) => number} */
  const load = (address) => view().getUint32(address >>> 0, true);
  /** @type {(address: number, value: number) => number} */
  const store = (address, value) => (view().setUint32(address >>> 0, value, true), SUCCESS);
  /** @type {(address: number, size: number) => Uint8Array<ArrayBuffer>} */
  const bytes = (address, size) => new Uint8Array(memory(), address >>> 0, size);
  /** @type {(list: number, count: number) => Uint8Array<ArrayBuffer>[]} */
  const buffers = (list, count) =>
    Array.from({ length: count }, (_, n) => bytes(load(list + 8 * n), load(list + 8 * n + 4)));
  /** @type {(clock: number) => bigint} */
  const now = (clock) => BigInt(Math.round((clock ? performance.now() : Date.now()) * 1e3)) * 1000n;

  /** @type {(kind: string, texts: string[]) => Record<string, (a: number, b: number) => number>} */
  const strings = (kind, texts) => {
    const all = texts.map((text) => new TextEncoder().encode(`${text}\0`));
    return {
      [`${kind}_sizes_get`]: (count, size) => store(count, all.length) | store(size, sizeOf(all)),
      [`${kind}_get`]: (pointers, next) => {
        for (const [n, text] of all.entries()) {
          store(pointers + 4 * n, next);
          bytes(next, text.length).set(text);
          next += text.length;
        }
        return SUCCESS;
      },
    };
  };

  return {
    ...strings('args', args),
    ...strings('environ', env),
    clock_time_get: (clock, _, time) => (view().setBigUint64(time >>> 0, now(clock), true), SUCCESS),
    random_get: (address, size) => (crypto.getRandomValues(bytes(address, size)), SUCCESS),
    fd_prestat_get: () => BAD_DESCRIPTOR,
    fd_close: () => SUCCESS,
    fd_read(descriptor, list, count, total) {
      if (descriptor !== 0) return BAD_DESCRIPTOR;
      const before = input.length;
      for (const buffer of buffers(list, count)) {
        buffer.set(input.subarray(0, buffer.length));
        input = input.subarray(buffer.length);
      }
      return store(total, before - input.length);
    },
    fd_write(descriptor, list, count, total) {
      if (!outputs[descriptor]) return BAD_DESCRIPTOR;
      const parts = buffers(list, count).map((buffer) => buffer.slice());
      outputs[descriptor].push(...parts);
      return store(total, sizeOf(parts));
    },
    // Only a sleep. A page's main thread cannot block, so it spins.
    poll_oneoff(subscription, event, count, total) {
      if (count !== 1 || bytes(subscription + 8, 1)[0] !== 0) return NOT_SUPPORTED;
      const clock = load(subscription + 16), isAbsolute = bytes(subscription + 40, 1)[0] & 1;
      const end = view().getBigUint64((subscription + 24) >>> 0, true) + (isAbsolute ? 0n : now(clock));
      while (now(clock) < end) continue;
      bytes(event, 32).fill(0).set(bytes(subscription, 8));
      return store(total, 1);
    },
    proc_exit(status) {
      throw new Exit(status);
    },
  };
}

/**
 * Runs the command in a new instance. A trap rejects the promise. `bytes` is its standard output before decoding.
 * @param {{ args?: string[], env?: Record<string, string>, stdin?: string | Uint8Array }} [options]
 * @returns {Promise<{ status: number, stdout: string, stderr: string, bytes: Uint8Array }>}
 */
export async function run({ args = [], env = {}, stdin = '' } = {}) {
  /** @type {Record<number, Uint8Array<ArrayBuffer>[]>} */
  const outputs = { 1: [], 2: [] };
  const input = typeof stdin === 'string' ? new TextEncoder().encode(stdin) : stdin;
  const variables = Object.entries(env).map((entry) => entry.join('='));
  const memory = () => /** @type {WebAssembly.Memory} */ (exports.memory).buffer;
  const functions = system(memory, [PATH[PATH.length - 1], ...args], variables, input, outputs);
  const wasi = new Proxy(functions, { get: (_, name) => functions[String(name)] ?? (() => NOT_SUPPORTED) });
  const { exports } = await WebAssembly.instantiate(await (compiled ??= compile()), { wasi_snapshot_preview1: wasi });
  let status = 0;
  try {
    /** @type {() => void} */ (exports._start)();
  } catch (error) {
    if (!(error instanceof Exit)) throw error;
    status = error.status;
  }
  const [out, errors] = [new Blob(outputs[1]), new Blob(outputs[2])];
  const bytes = new Uint8Array(await out.arrayBuffer());
  return { status, stdout: await out.text(), stderr: await errors.text(), bytes };
}

async function runAsCommand() {
  // Node warns that its WASI is experimental.
  process.removeAllListeners('warning');
  const { WASI } = await fromNode('wasi');
  // These name the host's folders, and LUA_PATH would replace the path that leads to the bundled modules.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(PWD$|LUA_PATH)/.test(name)));
  const wasi = new WASI({ version: 'preview1', args: process.argv.slice(1), env, preopens: { '.': '.' } });
  // Called straight from Wasm, Node 22's functions crash once the memory has grown a few times.
  const functions = new Proxy(wasi.wasiImport, { get: (all, name) => new Proxy(all[name], {}) });
  process.exitCode = wasi.start(await WebAssembly.instantiate(await compile(), { wasi_snapshot_preview1: functions }));
}

if (url.protocol === 'file:' && globalThis.process?.argv[1]) {
  const [{ existsSync, realpathSync }, { fileURLToPath }] = await Promise.all(['fs', 'url'].map(fromNode));
  const main = process.argv[1];
  if (existsSync(main) && realpathSync(main) === fileURLToPath(import.meta.url)) await runAsCommand();
}
