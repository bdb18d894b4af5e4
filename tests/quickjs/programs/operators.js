// Every operator on every pair of these values, in the forms that compiled code tells apart.
import { digest, outcome } from "./check.js";

const long = "a".repeat(9000), object = { valueOf: () => 3 };
const VALUES = [
  0, -0, 1, -1, 7, 33, 46341, 2 ** 31 - 1, -(2 ** 31), 2 ** 31, 2 ** 32 + 5, 2 ** 53, 2 ** 63, -1e30, 0.5, -2.5, 0.5 + 0.5, NaN,
  Infinity, "", "a", ["a", "b"].join(""), "ab", "7", "\u20ac", long + long.slice(0, 600), Symbol("a").description, true, false,
  null, undefined, 0n, 7n, 2n ** 70n, Symbol.iterator, object, [], () => 1,
];

const BINARY = [
  (a, b) => a + b, (a, b) => a - b, (a, b) => a * b, (a, b) => a / b, (a, b) => a % b,
  (a, b) => a & b, (a, b) => a | b, (a, b) => a ^ b, (a, b) => a >>> b,
  (a, b) => (typeof b === "bigint" ? 0 : [a << b, a >> b]),
  (a, b) => a < b, (a, b) => a <= b, (a, b) => a > b, (a, b) => a >= b,
  (a, b) => a == b, (a, b) => a != b, (a, b) => a === b, (a, b) => a !== b, (a, b) => typeof a === typeof b,
  (a, b) => a && b, (a, b) => a ?? b, (a, b) => { var sum = a; sum += b; return sum; },
  // A float in a function makes it expect more of them.
  (a, b) => [0.5, a + b, a - b, a * b, a % b], (a, b) => [0.5, a < b, a <= b, a > b, a >= b], (a, b) => [0.5, a & b, a >>> b],
  (a, b) => Math.min(a, b), (a, b) => Math.max(a, b), (a, b) => Math.imul(a, b),
  (a, b) => a[b], (a, b) => a.charCodeAt(b), (a, b) => a.charAt(b),
];

const UNARY = [
  (a) => -a, (a) => +a, (a) => ~a, (a) => !a, (a) => typeof a, (a) => [0.5, -a, ~a, a | 0], (a) => `${a}`, (a) => "" + a + "b",
  (a) => [a++, a], (a) => [--a, a], (a) => { var b = a; b++; return b; }, (a) => { var b = a; b--; return b; },
  (a) => [a === 0, a == 1, 7 !== a, a === (a | 0)], (a) => [a === "a", "ab" !== a, a === "7", a === "", a == "a"],
  (a) => [a === null, a !== undefined, a == null, undefined != a, a === true, false !== a, a == true],
  (a) => [typeof a === "string", typeof a == "undefined", typeof a !== "function", typeof a === "object"],
  (a) => a?.length, (a) => ({ [a]: 1 }), (a) => { const { length } = a; return length; },
  (a) => Math.abs(a), (a) => Math.floor(a), (a) => Math.sqrt(a),
];

const shorten = (text) => text.slice(0, 80) + text.length;
for (const operator of BINARY) print(operator, digest(VALUES.flatMap((a) => VALUES.map((b) => shorten(outcome(operator, a, b))))));
for (const operator of UNARY) print(operator, digest(VALUES.map((a) => shorten(outcome(operator, a)))));

const ARRAYS = [Array, Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array,
  Float16Array, Float32Array, Float64Array, BigInt64Array];
const store = (array, key, value) => ((array[key] = value), array[key]);
for (const Kind of ARRAYS)
  print(Kind.name, digest([0, 1, 2, 3, -1, 0.5, "1"].flatMap((key) => VALUES.map((value) => shorten(outcome(store, new Kind(2), key, value))))));
