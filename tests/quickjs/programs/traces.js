// Stack traces.
const stackOf = (action) => { try { return action(); } catch (error) { return error.stack; } };
const show = (action) => print(stackOf(action), stackOf(action) === stackOf(action));

function thrower() {
  throw new Error("here");
}

class Thing {
  constructor(inner) { this.inner = inner && new Thing(inner - 1); this.trace = inner || thrower(); }
  get broken() { return this.missing.property; }
  set broken(value) { value(); }
  static async later() { await 0; thrower(); }
}

function* generator() {
  yield 1;
  for (const x of [1]) null[x];
}

show(thrower);
show(() => new Thing(2));
show(() => Thing.prototype.broken);
show(() => { Thing.prototype.broken = 1; });
show(() => Thing());
show(() => [1].map((x) => thrower.call(x)));
show(() => thrower.apply(null, []));
show(() => thrower.bind(null)());
show(() => [...generator()]);
show(() => 1 + { valueOf: thrower });
show(() => { var sum = 1n; sum += 1; });
show(() => { var count = { valueOf: thrower }; count++; });
show(() => { late; let late; });
show(() => notDefined);
show(() => ({})[{ toString: thrower }]);
show(() => new Proxy({}, { get: thrower }).x);
show(() => 1 instanceof { [Symbol.hasInstance]: thrower });
show(() => "ab".replace(/a/, thrower));
show(() => "ab".replace(/a/g, thrower));
show(() => /a/.test({ toString: thrower }));
show(() => "a".repeat(-1));
show(() => JSON.parse("{"));
show(() => eval("thrower()"));
show(() => { for (const x of { [Symbol.iterator]: () => ({ next: () => ({}), return: thrower }) }) break; });
show(() => { try { null.x; } finally { stackOf(thrower); } });
show(() => { const o = {}; Error.captureStackTrace(o); return o.stack; });
await Thing.later().catch((error) => print(error.stack));

Error.prepareStackTrace = (error, sites) => sites.map((site) => `${site.getFunctionName()} ${site.getLineNumber()} ${site.isNative()}`).join();
show(() => new Thing(1));
