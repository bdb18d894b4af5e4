import { awaiting } from './async.js';
import { classes } from './classes.js';
import { exceptions } from './exceptions.js';
import { generators } from './generators.js';
import { switches } from './switches.js';
import { values } from './values.js';

const PROGRAMS = { awaiting, classes, exceptions, generators, switches, values };

// The later rounds run with the inline caches warm.
export async function run(rounds) {
  const lines = [];
  for (let round = 0; round < rounds; round++) {
    for (const [name, program] of Object.entries(PROGRAMS)) {
      const log = [];
      await program((...items) => log.push(items.map(String).join(':')), round);
      lines.push(`${name} ${log.join(' ')}`);
    }
  }
  return lines.join('|');
}
