// Records profiles of an instrumented component: by calls, and by HTTP requests.

import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { binary } from './binary.js';

/** A method, a path and a body. Only the path must be there. */
const REQUEST = /^(?:([A-Z]+) )?(\/\S*)(?: (.*))?$/s;

/**
 * Gives the paths of the profiles, which lie in `folder`.
 * @param {string} component
 * @param {string[]} load Calls and requests.
 * @param {string} folder
 * @returns {Promise<string[]>}
 */
export async function record(component, load, folder) {
  const profiles = [];
  for (const call of load.filter((item) => !REQUEST.test(item))) {
    const profile = join(folder, `${profiles.length}.profile`);
    const args = ['run', `--record=${profile}`, `--invoke=${call}`, component];
    await promisify(execFile)(binary, args, { maxBuffer: Infinity }).catch(({ stderr, message }) => {
      throw new Error(`cannot train on \`${call}\`: ${stderr || message}`);
    });
    profiles.push(profile);
  }
  const requests = load.filter((item) => REQUEST.test(item));
  if (requests.length > 0) {
    profiles.push(join(folder, 'requests.profile'));
    await serve(component, requests, profiles[profiles.length - 1]);
  }
  return profiles;
}

/**
 * @param {string} component
 * @param {string[]} requests
 * @param {string} profile
 * @returns {Promise<void>}
 */
async function serve(component, requests, profile) {
  const args = ['serve', '--port=0', `--record=${profile}`, component];
  const server = spawn(binary, args, { stdio: ['ignore', 'ignore', 'pipe'] });
  const closed = once(server, 'close');
  let messages = '';
  /** @type {Promise<string>} */
  const listening = new Promise((found) => {
    server.stderr.setEncoding('utf8').on('data', (text) => {
      const origin = /^serving on (\S+)\n/m.exec((messages += text));
      if (origin) found(origin[1]);
    });
  });
  try {
    const origin = await Promise.race([listening, closed]);
    for (const request of typeof origin === 'string' ? requests : []) {
      const [, method, path, body] = REQUEST.exec(request) ?? [];
      await (await fetch(origin + path, { method, body, redirect: 'manual' })).arrayBuffer();
    }
  } finally {
    server.kill('SIGINT');
  }
  const [status] = await closed;
  if (status !== 0 || /^error: /m.test(messages)) throw new Error(`cannot train on the requests: ${messages}`);
}
