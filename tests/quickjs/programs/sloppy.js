// A script, which is not strict: `with`, `arguments`, `this`, `eval` and global variables.
var declared = 1;
let lexical = [2];
const show = (name, action) => {
  for (let run = 0; run < 2; run++) {
    try { print(name, JSON.stringify(action())); } catch (error) { print(name, error); }
  }
};

function kindOfThis() { return this === globalThis ? "global" : typeof this; }
function* thisOfGenerator() { yield typeof this; }
function mapped(a, b) { arguments[0] = [a]; b = [b]; return [a, arguments[1], arguments.length]; }
function within(scope, x) {
  var y = "outer";
  with (scope) { y = x; x += "!"; f = typeof f === "function" ? f() : delete x; }
  return [scope, x, y];
}
function evaluating(a) { let b = [a]; eval("var c = [b]; a = b = 0"); return [a, b, c, eval("this === globalThis")]; }

show("this", () => [undefined, null, 1, "s", {}].map((value) => kindOfThis.call(value)).concat(...thisOfGenerator.call(1)));
show("arguments", () => [mapped(), mapped(1), mapped(1, 2, 3)]);
show("with", () => [{}, { x: "in", y: 0 }, { f() { return this.x; }, x: 1 }].map((scope) => within(scope, "x")));
show("eval", () => evaluating(1));
show("globals", () => [declared++, (lexical = [lexical]), (implicit = 1), delete implicit, typeof implicit]);
show("dead zone", () => late);
show("frozen", () => { const o = Object.freeze({ x: 1, 0: 1 }); o.x = o.y = o[0] = 2; return o; });
show("shadowed", () => [parseFloat, std.evalScript("let parseFloat = 1")].length);
let late = 1;
show("after the dead zone", () => late);
