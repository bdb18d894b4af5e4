// What the profile of the engine is trained on: `cargo xtask engine-profile`. These are libraries of different kinds,
// none of which a benchmark uses. `run(program)` runs one of them for a moment, and gives 0 when there is no such one.

import Big from 'big.js';
import { addDays, format, parseISO } from 'date-fns';
import esprima from 'esprima';
import { deflateSync, inflateSync, strFromU8, strToU8 } from 'fflate';
import { DomUtils, parseDocument } from 'htmlparser2';
import Papa from 'papaparse';
import semver from 'semver';
import { z } from 'zod';

const rows = Array.from({ length: 200 }, (_, n) => ({
  id: n,
  name: `row "${n}", of ${(n * 7919) % 101}`,
  price: n * 1.25,
  tags: [`a${n % 5}`, `b${n % 7}`],
  version: `${n % 4}.${n % 11}.${n % 3}${n % 5 ? '' : '-rc.1'}`,
  day: `2020-0${1 + (n % 9)}-1${n % 10}`,
}));

const script = rows
  .map(({ id, name }) => `function f${id}(a, b) { for (var i = 0; i < a.length; i++) b += a[i] * ${id}; return { b: b, s: '${name}' }; }`)
  .join('\n');
const page = rows.map(({ id, name, tags }) => `<li id=i${id} class="${tags.join(' ')}"><b>${name}</b> &amp; more<br></li>`).join('');
const schema = z.array(
  z.object({ id: z.number().int(), name: z.string().min(1), price: z.number(), tags: z.array(z.string()).optional() }),
);

/** Closures, collections and floating point, as an application has them between its libraries. */
function application() {
  /** @type {Map<string, typeof rows>} */
  const groups = new Map();
  for (const row of rows) for (const tag of row.tags) groups.set(tag, [...(groups.get(tag) ?? []), { ...row }]);
  return [...groups].map(([tag, group]) => {
    const prices = group.map(({ price }) => price).sort((a, b) => b - a);
    const mean = prices.reduce((sum, price) => sum + price, 0) / prices.length;
    let variance = 0;
    for (let n = 0; n < prices.length; n++) variance += (prices[n] - mean) * (prices[n] - mean);
    const names = group.filter(({ id }) => id % 2).map(({ name }) => name.replace(/\W+/g, (gap) => `_${gap.length}`));
    return JSON.stringify({ tag, spread: Math.sqrt(variance).toFixed(2), names, keys: Object.keys(group[0]) });
  });
}

/** @type {(() => unknown)[]} */
const PROGRAMS = [
  application,
  () => rows.slice(0, 20).map(({ id, price }) => new Big(id + 2).sqrt().times(price).div(7).toFixed(10)),
  () => rows.map(({ id, day }) => format(addDays(parseISO(day), id), 'EEEE, d MMMM yyyy')),
  () => esprima.parseScript(script, { loc: true }),
  () => strFromU8(inflateSync(deflateSync(strToU8(script)))),
  () => DomUtils.getOuterHTML(parseDocument(page)),
  () => Papa.parse(Papa.unparse(rows), { header: true, dynamicTyping: true }),
  () => semver.sort(rows.map(({ version }) => version).filter((version) => semver.satisfies(version, '^1.2 || >=3'))),
  () => schema.parse(rows),
];

/** @type {(program: number) => number} */
export function run(program) {
  if (program >= PROGRAMS.length) return 0;
  for (let round = 0; round < 5; round++) PROGRAMS[program]();
  return 1;
}
