// A long top level is interpreted outside its loops, which are compiled. The test pads this file to make it long.
import { describe } from "./check.js";

const log = [];
for (let a = 0, kept = [0]; a < 200; a++) {
  for (const b of [1, 2]) kept = [kept[0] + a * b];
  if (a % 70 === 0) log.push(kept, await a);
}
try {
  for (const key in { x: 1, y: 2 }) for (let n = 0; n < 100; n++) if (key === "y" && n === 90) log.push([n], null.x);
} catch (error) {
  log.push(error.stack);
} finally {
  for (let n = 0; n < 100; n++) log[0] = n;
}
found: {
  for (let n = 0; ; n++) {
    try { if (n === 150) break found; } finally { log[1] = [n]; }
  }
}
print(describe(log));
