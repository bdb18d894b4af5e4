// Each site fills its cache, and then something changes that the cache depends on.
import { check, outcome } from "./check.js";

const get = (o) => o.x;
const put = (o, value) => ((o.x = value), o);
const twice = (action, ...args) => (outcome(action, ...args), outcome(action, ...args));

/** The outcomes of `action` on one object, before and after each change. */
const across = (action, object, ...changes) => [() => {}, ...changes].map((change) => (change(), twice(action, object)));

check("an own property", () => {
  const o = { a: 1, x: 2 };
  return across(get, o, () => delete o.a, () => delete o.x, () => (o.x = 3),
    () => Object.defineProperty(o, "x", { get: () => 4 }), () => Object.defineProperty(o, "x", { value: 5 }));
});
check("an inherited property", () => {
  const top = { x: 1 }, middle = Object.create(top), o = Object.create(middle);
  return across(get, o, () => (top.x = 2), () => (middle.x = 3), () => { for (let n = 0; n < 40; n++) middle[`p${n}`] = n; },
    () => delete middle.x, () => Object.setPrototypeOf(middle, { x: 4 }), () => Object.setPrototypeOf(middle, null),
    () => Object.setPrototypeOf(o, new Proxy({}, { get: () => 5 })));
});
check("an absent property", () => across(get, {}, () => (Object.prototype.x = 1), () => delete Object.prototype.x));
check("a getter that is replaced", () => {
  const base = { get x() { return this.y; } }, o = { __proto__: base, y: 1 };
  return across(get, o, () => Object.defineProperty(base, "x", { get: () => 2 }),
    () => Object.defineProperty(base, "x", { get: undefined }));
});
check("a proxy beside an empty object", () => [Object.create(null), new Proxy({ x: 1 }, {})].map((o) => twice(get, o)));
check("many shapes", () => Array.from({ length: 30 }, (_, n) => get({ [`p${n % 9}`]: 0, ...(n % 2 && { q: 1 }), x: n })));
check("primitives", () => [1, "s", 1n, true, Symbol.iterator, null, undefined, 0.5].map((value) => twice(get, value)));
check("a method of strings", () => {
  const { trim } = String.prototype, rope = "a".repeat(9000) + "b".repeat(600);
  const found = across((s) => [s.trim(), rope.trim().length], " a ", () => (String.prototype.trim = () => "other"));
  String.prototype.trim = trim;
  return found;
});
check("names that look like numbers", () => {
  const plain = Object.create(Uint8Array.prototype), read = (o) => o.Infinity;
  Object.prototype.Infinity = 1;
  const found = [twice(read, plain), twice(read, new Uint8Array(1))];
  delete Object.prototype.Infinity;
  return found;
});
check("lengths", () => ["ab", [1], new Uint8Array(3), { length: 4 }, get, new Array(2 ** 31), 5, null].map((value) =>
  twice((o) => o.length, value)));
check("a length that is changed", () => { const a = [1, 2, 3]; a.length--; return [a, twice((s) => s.length++, "ab")]; });

check("a write that stops being allowed", () => {
  const o = { x: 1 };
  return across((o) => put(o, 2), o, () => Object.defineProperty(o, "x", { set() { this.y = 1; } }),
    () => Object.defineProperty(o, "x", { value: 3, writable: false }));
});
check("an addition that stops being allowed", () => {
  const base = {};
  return across(() => put(Object.create(base), 1), null, () => Object.defineProperty(base, "x", { set() {}, configurable: true }),
    () => Object.defineProperty(base, "x", { value: 0, writable: false }), () => delete base.x);
});
check("an object that cannot grow", () => [{}, {}, Object.preventExtensions({})].map((o) => outcome(put, o, 1)));
check("an addition to a prototype", () => {
  const bases = [{}, {}, {}];
  return bases.map((base) => across(get, Object.create(base), () => put(base, 1)));
});
check("a definition ignores setters", () => {
  Object.defineProperty(Object.prototype, "x", { set() { this.set = true; }, configurable: true });
  const found = [twice(() => ({ x: 1 })), twice(() => put({}, 1)), twice(() => ({ y: 1, ...{ x: 0 }, x: 2 }))];
  delete Object.prototype.x;
  return found;
});
check("instances that grow", () => {
  function Point(n) { this.a = this.b = this.c = this.d = this.e = n; if (n % 2) this.f = this.g = this.h = n; }
  return [0, 1, 2, 3].map((n) => Object.assign(new Point(n), n > 1 && { i: n, j: n }));
});
check("a constructor's prototype", () => {
  function Thing() {}
  return across(() => new Thing().x, null, () => (Thing.prototype = { x: 1 }), () => (Thing.prototype = 5));
});
check("instanceof", () => {
  class A {}
  class B extends A {}
  const all = () => [new B(), {}, 1, new Proxy(new B(), {})].map((o) => [o instanceof A, o instanceof B.bind()].join());
  return across(all, null, () => Object.defineProperty(A, Symbol.hasInstance, { value: (o) => o === 1 }));
});
check("private fields", () => {
  const make = () => class { #x = [1]; static get(o) { return o.#x; } static put(o) { o.#x = [2]; return o.#x; } };
  const A = make(), B = make();
  return [new A(), new B(), 1].flatMap((o) => [twice(A.get, o), twice(A.put, o)]);
});
check("a global variable", () => across(() => (globalThis.seen = typeof changing, (changing = [changing])), null,
  () => (globalThis.changing = 1), () => Object.defineProperty(globalThis, "changing", { writable: false }),
  () => Object.defineProperty(globalThis, "changing", { get: () => 2, set() {} }), () => delete globalThis.changing));

// A cache keeps no prototype alive past a collection.
const reference = (() => { const base = { x: 1 }; get(Object.create(base)); put(Object.create(base), 2); return new WeakRef(base); })();
await null;
std.gc();
print("collected:", reference.deref() === undefined);
