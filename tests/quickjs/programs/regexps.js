// Literals are compiled, and random patterns get a plan once they have run often. The seed is fixed.
import { check, describe, digest, outcome } from "./check.js";

let seed = 1;
const random = (count) => ((seed = (Math.imul(seed, 1103515245) + 12345) >>> 0) >>> 8) % count;
const pick = (choices) => choices[random(choices.length)];

const CHARACTERS = [..."aaabbcAB1 _\n-\xe9\xff\xb5"], WIDE = [..."\u20ac\u017f\u212a\u0178\u2028\u{1f600}", "\ud83d"];
const subject = (alphabet) => Array.from({ length: random(9) }, () => pick(alphabet)).join("");
const SUBJECTS = Array.from({ length: 60 }, (_, n) => subject(n % 2 ? CHARACTERS : [...CHARACTERS, ...WIDE]));

function matches(pattern) {
  return SUBJECTS.map((text) => {
    pattern.lastIndex = random(3);
    return `${describe(pattern.exec(text))} ${pattern.lastIndex}`;
  });
}

const LITERALS = [
  /a/, /ab|ac|b/, /^a|^b/, /^a|b/, /^$/, /a$/m, /^b/m, /(?:)/, /a*/y, /[a-c]+\s/g, /\w+/, /\w*?b/, /.*b/, /.+/s, /[^a]+$/, /(a|b)*c?/,
  /(a*)*b/, /(?:a?){2,3}b/, /a{2}/, /(a|b){1,2}?c/, /(a)|(b)/d, /(?<x>a)\k<x>/, /(.)\1/i, /(?=a)\w/, /(?!a)\w+/, /(?<=a)b/, /(?<!^a+)b/,
  /(?=(a+))a*b\1/, /\ba/, /\B./, /[\xe0-\xff]/i, /\u0178|\u039c/i, /[sk]/iu, /\bs/iu, /./u, /\p{L}+/u, /\u{1f600}|a/u, /[^\u20ac]\S/,
  /[\p{L}--[a-z]]/v, /\ud83d/, /(?i:a)b/, /(?:^|\s)a/, /a(?:$|b)/, /(?:(?!b).)*/, /[]|[^]/,
];
for (const pattern of LITERALS) print(pattern, digest(matches(pattern)));

const ATOMS = ["a", "b", "A", ".", "\\w", "\\s", "\\S", "[ab]", "[^a]", "\u20ac", "\xff", "\\1"], ASSERTIONS = ["^", "$", "\\b", "\\B"];
const QUANTIFIERS = ["", "", "", "*", "+", "?", "*?", "+?", "{2}", "{0,2}", "{1,3}?"];

function term(depth) {
  const kind = random(depth ? 10 : 7);
  if (kind < 6) return pick(ATOMS) + pick(QUANTIFIERS);
  if (kind < 7) return pick(ASSERTIONS);
  if (kind < 9) return `${pick(["(", "(?:"])}${disjunction(depth - 1)})${pick(QUANTIFIERS)}`;
  return `${pick(["(?=", "(?!", "(?<=", "(?<!"])}${disjunction(depth - 1)})`;
}

function disjunction(depth) {
  return Array.from({ length: 1 + random(2) }, () => Array.from({ length: 1 + random(3) }, () => term(depth)).join("")).join("|");
}

for (let n = 0; n < 80; n++) {
  const source = `(${term(0)})?${disjunction(2)}`, flags = pick(["", "", "g", "i", "m", "s", "u", "y", "iu"]);
  print(source, flags, outcome(() => digest(matches(new RegExp(source, flags)))));
}

const uses = (pattern, text) => [
  () => pattern.test(text), () => text.match(pattern), () => text.search(pattern), () => text.split(pattern),
  () => text.replace(pattern, ""), () => text.replace(pattern, "<>"), () => text.replace(pattern, "[$&|$1|$`|$<x>|$$]"),
  () => text.replace(pattern, (...args) => describe(args) + pattern.lastIndex), () => text.replaceAll(pattern, "-"),
  () => [...text.matchAll(pattern)], () => pattern.flags,
].map((use) => ((pattern.lastIndex = 1), `${outcome(use)} ${pattern.lastIndex}`));

for (const pattern of [/a/, /a/g, /(a)|b/g, /a*/g, /(?<x>.)/g, /(?:)/gu, /\w/y, /\w/gy, /(a)/dg])
  print(pattern, digest(SUBJECTS.flatMap((text) => uses(pattern, text))));

check("a long subject", () => /(?:a|b)*ac$/.exec(`${"ab".repeat(5000)}ac`)[0].length);
check("an own exec", () => uses(Object.assign(/a/, { exec: () => null }), "aa").join());
check("a frozen pattern", () => [/a/g, /a/].map((pattern) => outcome(() => Object.freeze(pattern).test("a"))));
check("a lastIndex that is an object", () => Object.assign(/a/g, { lastIndex: { valueOf: () => 1 } }).exec("aa").index);
check("a pattern that is compiled again", () => { const pattern = /a/g; return "aab".replace(pattern, () => pattern.compile("b")); });
for (const name of ["exec", "flags", "global", "unicode", Symbol.replace, Symbol.match])
  check(`a prototype with another ${String(name)}`, () => {
    const original = Object.getOwnPropertyDescriptor(RegExp.prototype, name);
    let reads = 0;
    uses(/a/g, "aa");
    const get = function () { reads++; return original.get ? original.get.call(this) : original.value; };
    Object.defineProperty(RegExp.prototype, name, { get });
    const found = uses(/a/g, "aa").join();
    Object.defineProperty(RegExp.prototype, name, original);
    return [found, reads];
  });
