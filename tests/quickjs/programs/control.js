// Exceptions, `finally`, iterators and coroutines, with values on the stack at each exit.
import { check, describe, outcome } from "./check.js";

const fail = (value) => { throw [value]; };

function logged(log, count, failsToClose = false) {
  let n = 0;
  return {
    [Symbol.iterator]() { return this; },
    next: () => (n === 3 ? fail("next") : { value: [n], done: n++ >= count }),
    return: () => (log.push("closed"), failsToClose ? fail("return") : {}),
  };
}

function leave(how, log, failsToClose) {
  outer: for (const a of logged(log, 2)) {
    for (const key in { x: 1, y: 2 }) {
      try {
        for (const b of logged(log, how === "next" ? 9 : 2, failsToClose)) {
          try {
            if (how === "return") return [a, b, key];
            if (how === "break") break outer;
            if (how === "continue") continue outer;
            if (how === "throw") log.push([a, fail(b)]);
          } finally {
            log.push("inner");
          }
        }
      } catch (error) {
        log.push(error);
        if (key === "y") throw error;
      } finally {
        log.push(key);
      }
    }
  }
}

for (const how of ["return", "break", "continue", "throw", "next", "end"])
  for (const failsToClose of [false, true])
    check(`leaving by ${how}`, () => { const log = []; return [outcome(leave, how, log, failsToClose), log.join()]; });

check("a finally that overrides", () => [0, 1, 2].map((n) => outcome(() => {
  for (;;) {
    try { if (n) return [n]; fail(n); } finally { if (n === 2) break; if (!n) return "swallowed"; }
  }
  return "broke";
})));
check("destructuring", () => {
  const log = [], o = {};
  [o.a, [o.b = 1], ...o.c] = logged(log, 2);
  const { a, ...rest } = o, [first] = "\u{1f600}b";
  return [a, rest, first, log, outcome(() => { [o.a, o.x.y] = logged(log, 2); }), log];
});
check("an array that changes in its loop", () => {
  const a = [1, , 3], seen = [];
  for (const x of a) { seen.push(x); if (seen.length === 2) a.push([4], 5); if (seen.length === 4) a.length = 0; }
  for (const [index, x] of [7, 8].entries()) seen.push(index + x);
  return seen;
});
check("array iterators that are replaced", () => {
  const prototype = Object.getPrototypeOf([].values()), { next } = prototype, seen = [];
  const run = () => { for (const x of [1, 2]) { seen.push(x); break; } };
  run();
  prototype.return = () => (seen.push("closed"), {});
  run();
  prototype.next = () => ({ value: "other" });
  run();
  prototype.next = next;
  delete prototype.return;
  return seen;
});
check("the temporal dead zone", () => [0, 1, 2, 3].map((n) => outcome(() => {
  const late = () => c;
  for (let turn = 0; turn < 2; turn++) {
    switch (turn ? n : 0) {
      case 0: let a = [turn];
      case 1: a = [a]; break;
      case 2: return late();
    }
  }
  const c = n;
  return c;
})));
check("a binding for each turn", () => { const all = []; for (let n = 0; n < 3; n++) all.push(() => n++); return all.map((f) => f() + f()); });
check("constructors", () => {
  class Base { field = [1]; constructor(result) { this.target = new.target.name; return result; } }
  class Derived extends Base { constructor(calls, result) { while (calls--) super(); return result; } }
  class Implicit extends Base { get field2() { return super.constructor.name; } }
  class List extends Array {}
  return [() => new Base(1), () => new Base([2]), () => Base(), () => new Derived(0), () => new Derived(1), () => new Derived(2),
    () => new Derived(1, 1), () => new Implicit().field2, () => new List(1, 2), () => new fail(), () => new (Base.bind())(),
    () => Reflect.construct(Base, [], List), () => new Math.abs(), () => new 1].map((action) => outcome(action));
});
check("using", () => {
  const log = [], resource = (name) => ({ [Symbol.dispose]() { log.push(name); if (name === "b") fail(name); } });
  return [outcome(() => { using a = resource("a"), b = resource("b"); return [a, b]; }), log];
});

function* generator(log, ...rest) {
  let kept = [rest];
  try {
    for (const x of logged(log, 2)) kept = [kept.length, yield x, yield* [1, 2]];
  } catch (error) {
    yield [error, kept];
  } finally {
    log.push(yield () => kept);
  }
  return arguments.length;
}

for (const method of ["next", "throw", "return"])
  check(`a generator's ${method}`, () => [0, 1, 2, 7, 8].map((steps) => {
    const log = [], running = generator(log, 1);
    for (let n = 0; n < steps; n++) running.next([n]);
    return [outcome(() => running[method]([9])), outcome(() => running.next(1)), log.join()].join();
  }));

async function* produce(log) {
  try {
    for (let n = 0; n < 3; n++) yield [await n, await Promise.resolve([n])];
  } finally {
    log.push(await "finished");
  }
}

async function consume(stop) {
  const log = [];
  try {
    for await (const x of produce(log)) {
      log.push(x);
      if (log.length === stop) return log;
    }
    log.push([log.length], await Promise.reject([0]));
  } catch (error) {
    log.push(error);
  }
  return log;
}

for (const stop of [1, 9, 2]) print(describe(await consume(stop)));
