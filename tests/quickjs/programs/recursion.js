// Each of these recurses without end, or far deeper than any stack.
const DEEP = 100000;
const nested = (wrap, inner) => { for (let n = 0; n < DEEP; n++) inner = wrap(inner); return inner; };

const WAYS = {
  call() { const f = (n) => f(n + 1) + 1; f(0); },
  closure() { const f = (n) => [() => n, f(n + 1)]; f(0); },
  long() {
    function f(n, o) {
      // MANY STATEMENTS
      return f(n + 1, o) + 1;
    }
    f(0, {});
  },
  inlined() { const a = (x) => [x, x + 0.5], b = (x) => [a(x), a(x + 1)], f = (n) => b(n).length + b(n).length + f(n + 1); f(0); },
  constructor() { class A { constructor() { this.a = new B(); } } class B extends A {} new B(); },
  emptyConstructor() { class A { constructor() { new A(); } } new A(); },
  getter() { ({ get x() { return this.x; } }).x; },
  setter() { ({ set x(value) { this.x = value; } }).x = 1; },
  element() { const key = "x"; ({ get x() { return this[key]; } }).x; },
  operator() { const o = { valueOf: () => o + 1 }; o + 1; },
  instanceOf() { const o = { [Symbol.hasInstance]: (x) => x instanceof o }; 1 instanceof o; },
  apply() { const f = () => f.apply(null, []); f(); },
  callMethod() { const f = () => f.call(null); f(); },
  bound() { nested((f) => Object.defineProperty(f.bind(), "name", { value: "" }), () => 1)(); },
  callback() { const f = () => [1].map(f); f(); },
  sort() { const f = () => [1, 2].sort(f); f(); },
  replace() { const f = () => "a".replace(/a/, f); f(); },
  generator() { function* g() { yield* g(); } g().next(); },
  loop() { function* g() { for (const x of g()) yield x; } g().next(); },
  unwinding() { const f = () => { for (const x of { [Symbol.iterator]: () => ({ next: () => ({}), return: f }) }) return x; }; f(); },
  evaluation() { const f = () => eval("f()"); f(); },
  proxy() { nested((o) => new Proxy(o, {}), {}).x; },
  proxyKeys() { Object.keys(nested((o) => new Proxy(o, {}), {})); },
  proxyDefine() { Object.defineProperty(nested((o) => new Proxy(o, {}), {}), "x", {}); },
  helpers() { nested((iterator) => iterator.map(String), [1].values()).next(); },
  proxyTrap() { const o = new Proxy({}, { get: () => o.x }); o.x; },
  stringify() { JSON.stringify(nested((a) => [a], 1)); },
  parse() { JSON.parse("[".repeat(DEEP)); },
  join() { String(nested((a) => [a], 1)); },
  flat() { nested((a) => [a], 1).flat(Infinity); },
  parentheses() { eval("(".repeat(DEEP)); },
  blocks() { eval("{".repeat(DEEP)); },
  unary() { eval("!".repeat(DEEP)); },
  arrows() { eval("x=>".repeat(DEEP)); },
  functions() { eval("function f(){".repeat(DEEP)); },
  groups() { new RegExp("(?:".repeat(DEEP)); },
  classes() { new RegExp("[".repeat(DEEP), "v"); },
};

for (const [name, way] of Object.entries(WAYS)) {
  try {
    way();
    print(name, "ends");
  } catch (error) {
    print(name, error.name);
  }
}
