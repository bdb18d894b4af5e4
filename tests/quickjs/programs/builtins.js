// Builtins that compiled code does in place, or that have an entry of their own.
import { check, outcome } from "./check.js";

const push = (a, value) => [a.push(value), a];
const pop = (a) => [a.pop(), a];
const arrays = () => [
  [], [[1]], [1, 2, 3, 4], new Array(3), Object.freeze([1]), Object.seal([1]), Object.preventExtensions([1]),
  Object.defineProperty([1], "length", { writable: false }), Object.assign([1], { other: 1 }), /a/.exec("a"),
  new (class extends Array {})(1, 2), { length: 1, push: [].push, pop: [].pop }, { push: () => "own", pop: () => "own" }, null,
];

check("push", () => arrays().map((a) => outcome(push, a, [9])).join("\n"));
check("pop", () => arrays().map((a) => outcome(pop, a)).join("\n"));
check("a store past the end", () => arrays().slice(0, 7).map((a) => outcome(() => ((a[a.length] = [9]), a))).join("\n"));
check("a detached buffer", () => { const a = new Uint8Array(2); a[0] = 1; a.buffer.transfer(); a[0] = 2; return [a[0], a.length]; });
check("an immutable buffer", () => { const a = new Uint8Array(new ArrayBuffer(2).transferToImmutable()); return [outcome(() => (a[0] = 1)), a[0]]; });
check("a buffer that shrinks", () => {
  const buffer = new ArrayBuffer(8, { maxByteLength: 8 }), whole = new Uint8Array(buffer), part = new Uint8Array(buffer, 0, 6);
  buffer.resize(4);
  return [whole.length, whole[3], whole[4], part.length, part[0]];
});
check("replaced builtins", () => {
  const { floor } = Math, use = () => Math.floor(1.5), before = use();
  Math.floor = () => "other";
  const after = use();
  Math.floor = floor;
  return [before, after];
});
check("call and apply", () => {
  function all(...args) { return [this, args]; }
  return [all.call(), all.call([1]), all.call(1, [2], 3), all.apply([1], [[2]]), all.call.call(all, 1, 2), outcome(() => all.call.call(1))];
});
check("missing arguments", () => [parseInt(), "ab".slice(), "ab".substring(1), Object.is(), outcome(() => Reflect.set({}))]);
check("closures", () => [function () {}, function named(a, b) { return a + b; }, (a) => a, async () => {}, function* () {}].map((f) =>
  Reflect.ownKeys(f).map((key) => `${key} ${JSON.stringify(Object.getOwnPropertyDescriptor(f, key))}`).join()));
check("keys", () => {
  const o = { __proto__: { inherited: 1, get getter() { return this[1]; } }, 1: "one", a: "a", [Symbol.iterator]: "symbol" };
  return [1, "1", 1.5, -1, "a", ["a"], "inherited", "getter", "absent", Symbol.iterator, null].map((key) => o[key]).join();
});

// These change the realm for good.
Object.defineProperty(Array.prototype, 1, { get: () => "inherited", set() { print("the setter ran"); } });
print(outcome(push, [0], 1), outcome(() => { const a = [0]; a[1] = 1; return a[1]; }), outcome(pop, [0, ,]));
