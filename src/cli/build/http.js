// Makes the exports of wasi:http/proxy from a module's default export.
import { Fields, OutgoingBody, OutgoingResponse, ResponseOutparam } from 'wasi:http/types';

/** @import { IncomingRequest } from 'wasi:http/types' */
/** @typedef {Record<string, string>} Headers */
/** @typedef {{ method: string, path: string, headers: Headers, body: string, bytes: Uint8Array }} Request */

const READ_SIZE = 1 << 16;
// The most that one blocking write takes.
const WRITE_SIZE = 4096;

/** @type {(error: any) => string | undefined} */
const tagOf = (error) => error?.payload?.tag;

/** @param {IncomingRequest} incoming */
function readHeaders(incoming) {
  /** @type {Headers} */
  const headers = Object.create(null);
  for (const [key, bytes] of incoming.headers().entries()) {
    const name = key.toLowerCase(), value = new TextDecoder().decode(bytes);
    headers[name] = name in headers ? headers[name] + (name === 'cookie' ? '; ' : ', ') + value : value;
  }
  const host = incoming.authority();
  return host ? { host, ...headers } : { ...headers };
}

/** @param {IncomingRequest} incoming */
function readBody(incoming) {
  const body = incoming.consume(), stream = body.stream(), parts = [];
  try {
    for (;;) parts.push(stream.blockingRead(READ_SIZE));
  } catch (error) {
    if (tagOf(error) !== 'closed') throw new Error("cannot read the request's body", { cause: error });
  } finally {
    stream[Symbol.dispose]();
    body[Symbol.dispose]();
  }
  const bytes = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  parts.reduce((offset, part) => (bytes.set(part, offset), offset + part.length), 0);
  return bytes;
}

/** @type {(incoming: IncomingRequest) => Request} */
function readRequest(incoming) {
  const { tag, val } = incoming.method(), headers = readHeaders(incoming), bytes = readBody(incoming);
  const path = incoming.pathWithQuery() ?? '/';
  return { method: val ?? tag.toUpperCase(), path, headers, body: new TextDecoder().decode(bytes), bytes };
}

/** @type {(holds: boolean, field: string, expected: string, value: unknown) => void} */
function check(holds, field, expected, value) {
  const found = typeof value === 'number' || value === null ? value : typeof value;
  if (!holds) throw new TypeError(`response${field}: expected ${expected}, got ${found}`);
}

/** @type {(headers: any, size: number, isHead: boolean) => Fields} */
function makeHeaders(headers, size, isHead) {
  check(typeof headers === 'object', '.headers', 'an object', headers);
  const fields = new Fields();
  for (const [name, values] of Symbol.iterator in headers ? headers : Object.entries(headers)) {
    for (const value of [values].flat()) {
      check(typeof value === 'string' || typeof value === 'number', `.headers.${name}`, 'a string', value);
      try {
        fields.append(name, String(value));
      } catch (error) {
        // The host forbids those that it sets itself, such as `connection`.
        if (tagOf(error) !== 'forbidden') throw new TypeError(`response.headers.${name} is malformed`);
      }
    }
  }
  if (size > 0) fields.set('content-length', [String(size)]);
  else if (!isHead) fields.delete('content-length');
  return fields;
}

/** @type {(response: any, isHead?: boolean) => [OutgoingResponse, Uint8Array]} */
function makeResponse(response, isHead = false) {
  check(typeof response === 'object' && response !== null, '', 'an object', response);
  const status = response.status ?? 200, body = response.body ?? '';
  check(Number.isInteger(status) && status >= 200 && status <= 599, '.status', '200 to 599', status);
  check(typeof body === 'string' || body instanceof Uint8Array, '.body', 'a string or a Uint8Array', body);
  const bytes = typeof body === 'string' ? new TextEncoder().encode(body) : body;
  const outgoing = new OutgoingResponse(makeHeaders(response.headers ?? {}, bytes.length, isHead));
  outgoing.setStatusCode(status);
  return [outgoing, bytes];
}

/** @type {(body: OutgoingBody, bytes: Uint8Array) => void} */
function writeBody(body, bytes) {
  const stream = body.write();
  try {
    for (let first = 0; first < bytes.length; first += WRITE_SIZE) {
      stream.blockingWriteAndFlush(bytes.subarray(first, first + WRITE_SIZE));
    }
    stream[Symbol.dispose]();
    OutgoingBody.finish(body, undefined);
  } catch {
    // A client that has hung up is no error of the handler's.
    stream[Symbol.dispose]();
  }
}

/** @param {{ default?: (request: Request) => unknown }} exports */
export default function ({ default: handler }) {
  if (typeof handler !== 'function') throw new TypeError('with --http, the default export must be function(request)');

  /** @type {(incoming: IncomingRequest, reply: ResponseOutparam) => Promise<void>} */
  const handle = async (incoming, reply) => {
    let outgoing, bytes;
    try {
      const request = readRequest(incoming);
      [outgoing, bytes] = makeResponse(await handler(request), request.method === 'HEAD');
    } catch (error) {
      console.error(error instanceof Error ? `${error}\n${error.stack}` : error);
      [outgoing, bytes] = makeResponse({ status: 500, body: 'Internal Server Error\n' });
    }
    const body = outgoing.body();
    ResponseOutparam.set(reply, { tag: 'ok', val: outgoing });
    writeBody(body, bytes);
  };
  return { incomingHandler: { handle } };
}
