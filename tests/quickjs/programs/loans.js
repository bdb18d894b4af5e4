// Values on the operand stack that their variable stops holding. In the build that checks for leaks, a wrong count
// aborts.
import { check } from "./check.js";

const box = (value) => ({ value });
const text = (value) => `text ${value}`;
const list = (...values) => values;
const fail = () => { throw box("thrown"); };

check("written while an argument", () => { let a = box(1); return list(a, (a = box(2)), a, (a = null)); });
check("written while a receiver", () => { let a = box(1); a.next = (a = box(2)).value; return a; });
check("written while a callee", () => { let f = (x) => box(x); return f((f = null)); });
check("written while an operand", () => { let s = text(1); return s + (s = text(2)) + s; });
check("written on one path", () => [0, 1].map((n) => { let a = box(n); return list(a, n ? (a = box(5)) : 0, a); }));
check("written by a closure", () => { let a = box(1); const clear = () => (a = null); return list(a, clear(), a); });
check("written in a finally", () => { let a = box(1); try { return a; } finally { a = null; } });
check("written in a switch", () => { let s = text(1); switch (s) { case (s = text(2)): return 2; case "text 1": return 1; } });
check("merged", () => [0, 1].map((n) => { const a = box(1), b = box(2); return (n ? a : b).value + (n && a).value; }));
check("an argument that is replaced", () => ((a, b) => { a = box(a.value + 1); return list(a, b); })(box(1), box(7)));
check("an argument that is returned", () => ((a) => a)(box(1)));
check("missing and surplus arguments", () => [list, (a, b, c) => list(a, b, c)].flatMap((f) => [f(box(1)), f(1, 2, 3, box(4))]));
check("more arguments than loans", () => { const a = box(1); return list(a, a, a, a, a, a, a, a, a, a, text(1), a); });
check("a throw among arguments", () => { const a = box(1); return list(a, box(2), text(3), [a, box(4), fail()]); });
check("a call of no function", () => { const a = box(1); return a.value(a, box(2)); });
check("a getter that drops its receiver", () => {
  const holder = { inner: { get x() { holder.inner = null; return this.y; }, y: box(1) } };
  return holder.inner.x;
});
check("an element that is replaced", () => { const a = [box(1)]; return list(a[0], (a[0] = box(2)), a.pop()); });
check("compound assignment", () => { const a = { s: text(1), n: [1] }; a.s += a.s; a.n[0] *= 3; a.n[0]++; return a; });

check("appending", () => {
  const seen = [];
  let s = text(0);
  for (let n = 0; n < 40; n++) {
    s += n % 7 ? "ab" : s.slice(-3);
    if (n % 9 === 0) seen.push(s);
  }
  return list(s, seen);
});
check("appending to itself", () => { var s = text(1); for (var n = 0; n < 4; n++) s += s; return s; });
check("appending to a key", () => { let s = text(1); s += "a"; const o = { [s]: 1 }; s += "b"; return list(o, s); });
check("appending to a hashed string", () => {
  let s = text(1);
  s += "a";
  const map = new Map([["text 1ab", 1]]), before = map.has(s);
  s += "b";
  return list(before, map.has(s));
});
check("appending to an argument", () => { let s = text(1); s += "a"; return list(((t) => { t += "b"; return t; })(s), s); });
check("appending wide and long strings", () => {
  let s = text(1);
  for (let n = 0; n < 3000; n++) s += n === 2900 ? "\u20ac" : "abcd";
  return list(s.length, s.charCodeAt(11606), s[11606], s.slice(2000, 4000).charCodeAt(1), s === s.slice(0, 9) + s.slice(9));
});

check("more variables than slots", () => {
  let a0 = box(0), a1 = a0, a2 = a1, a3 = a2, a4 = a3, a5 = a4, a6 = a5, a7 = a6, a8 = a7, a9 = a8, aa = a9, ab = aa;
  let b0 = box(ab), b1 = b0, b2 = b1, b3 = b2, b4 = b3, b5 = b4, b6 = b5, b7 = b6, b8 = b7, b9 = b8, ba = b9, bb = ba;
  let c0 = [bb], c1 = c0, c2 = c1, c3 = c2, c4 = c3, c5 = c4, c6 = c5, c7 = c6, c8 = c7, c9 = c8, ca = c9, cb = ca;
  let d0 = cb[0], d1 = d0, d2 = d1, d3 = d2, d4 = d3, d5 = d4, d6 = d5, d7 = d6, d8 = d7, d9 = d8, da = d9, db = da;
  let e0 = db, e1 = e0, e2 = e1, e3 = e2, e4 = e3, e5 = e4, e6 = e5, e7 = e6, e8 = e7, e9 = e8, ea = e9, eb = ea;
  let f0 = eb, f1 = f0, f2 = f1, f3 = f2, f4 = f3, f5 = f4, f6 = f5, f7 = f6, f8 = f7, f9 = f8, fa = f9, fb = fa;
  return list(fb, (fb = text(1)), a0, (a0 = null), fb);
});
