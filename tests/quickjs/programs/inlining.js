// Small functions that a profile inlines, and that then meet other types, throw, or are replaced.
import { describe, outcome } from "./check.js";

class Point {
  constructor(x, y) { this.x = x; this.y = y; }
  plus(other) { return new Point(this.x + other.x, this.y + other.y); }
  get size() { return this.x * this.y; }
}

const first = (list) => list[0];
const second = (a, b = [a]) => b;
const checked = (value, n) => { if (n === 2990) throw new Error(`at ${value[0]}`); return value; };
const depth = (n, kept) => (n ? depth(n - 1, [kept]) : kept);

function step(state, n, bytes) {
  const kept = [n];
  state.point = state.point.plus(n > 2995 ? { x: 0.5, y: `${n}` } : new Point(n & 3, 1));
  bytes[n & 7] += first(second(n)) & first(checked(second(0, kept), n));
  return [kept, first(depth(n & 1, kept)), state.point.size];
}

const state = { point: new Point(0, 0) }, bytes = new Uint8Array(8);
for (let n = 0; n < 3000; n++) {
  if (n === 2998) Point.prototype.plus = (other) => other;
  try {
    const result = step(state, n, n === 2980 ? [] : n === 2985 ? new Int8Array(4) : bytes);
    if (n % 500 === 0 || n > 2975) print(describe(result));
  } catch (error) {
    print(error, error.stack);
  }
}
print(describe(state), bytes.join(), outcome(step, null, 1, bytes));
