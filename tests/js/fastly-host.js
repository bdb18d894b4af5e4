// node fastly-host.js MODULE URL
//
// Just enough of Fastly's host to hand a js-compute program one GET request. Prints the status and the body.

import { readFileSync, writeSync } from 'node:fs';

const [path, url] = process.argv.slice(2);
const module = new WebAssembly.Module(readFileSync(path));

/** @type {WebAssembly.Memory} */
let memory;
/** @type {Buffer[][]} The chunks of each body, by handle. */
const bodies = [];
let status = 200;

const view = () => new DataView(memory.buffer);

/** @type {(at: number, length: number) => Buffer} */
const bytes = (at, length) => Buffer.from(memory.buffer, at, length);

/** @type {(at: number, value: number) => void} */
const put = (at, value) => view().setUint32(at, value, true);

/** @type {(text: string) => (request: number, at: number, size: number, written: number) => void} */
const answer = (text) => (_, at, size, written) => put(written, bytes(at, size).write(text));

/** @type {(handle: number) => void} */
const newBody = (handle) => put(handle, bodies.push([]) - 1);

/** @type {Record<string, (...args: any[]) => void>} Each of these succeeds. */
const FUNCTIONS = {
  'fastly_http_req.body_downstream_get': (request, body) => [put(request, 0), newBody(body)],
  'fastly_http_req.method_get': answer('GET'),
  'fastly_http_req.uri_get': answer(url),
  'fastly_http_req.version_get': (_, version) => put(version, 2),
  'fastly_http_resp.new': (response) => put(response, 0),
  'fastly_http_resp.status_set': (_, value) => (status = value),
  'fastly_http_resp.status_get': (_, at) => view().setUint16(at, status, true),
  'fastly_http_resp.header_insert': () => {},
  'fastly_http_resp.header_append': () => {},
  'fastly_http_resp.send_downstream': (_, body) => console.log(`${status} ${Buffer.concat(bodies[body])}`),
  'fastly_http_body.new': newBody,
  'fastly_http_body.write': (body, at, length, _, written) => {
    bodies[body].push(Buffer.from(bytes(at, length)));
    put(written, length);
  },
  'wasi_snapshot_preview1.clock_time_get': (_clock, _precision, at) =>
    view().setBigUint64(at, process.hrtime.bigint(), true),
  'wasi_snapshot_preview1.random_get': (at, length) => bytes(at, length).fill(7),
  'wasi_snapshot_preview1.environ_sizes_get': (count, size) => [put(count, 0), put(size, 0)],
  'wasi_snapshot_preview1.args_sizes_get': (count, size) => [put(count, 0), put(size, 0)],
  'wasi_snapshot_preview1.args_get': () => {},
  'wasi_snapshot_preview1.environ_get': () => {},
  'wasi_snapshot_preview1.fd_fdstat_get': (_, at) => bytes(at, 24).fill(0),
  'wasi_snapshot_preview1.fd_write': (_, vectors, count, written) => {
    const field = (/** @type {number} */ n) => view().getUint32(vectors + 4 * n, true);
    const chunks = Array.from({ length: count }, (_, n) => bytes(field(2 * n), field(2 * n + 1)));
    put(written, writeSync(2, Buffer.concat(chunks)));
  },
};

/** @type {Record<string, WebAssembly.ModuleImports>} */
const imports = {};
for (const { module: from, name } of WebAssembly.Module.imports(module)) {
  (imports[from] ??= {})[name] = (/** @type {unknown[]} */ ...args) => {
    const implementation = FUNCTIONS[`${from}.${name}`];
    if (!implementation) throw new Error(`the test host lacks ${from}.${name}`);
    implementation(...args);
    return 0;
  };
}

const { exports } = new WebAssembly.Instance(module, imports);
memory = /** @type {WebAssembly.Memory} */ (exports.memory);
/** @type {() => void} */ (exports._start)();
