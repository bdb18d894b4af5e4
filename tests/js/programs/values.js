const OPERATORS = [
  (a, b) => a + b,
  (a, b) => a - b,
  (a, b) => a * b,
  (a, b) => a / b,
  (a, b) => a % b,
  (a, b) => (a << b) ^ (a >>> b) ^ (a >> b),
  (a, b) => [a < b, a >= b, a == b, a === b],
  (a, b) => [a && b, a || b, a ?? b, -a, ~b, ++a, b--],
];

// Each fast path must give way at an overflow, a negative zero or another type.
const OPERANDS = [0, -0, 1, -1, 7, 2 ** 31 - 1, -(2 ** 31), 0.1, NaN, Infinity, '3', true, null, undefined];

function checksum(items) {
  let sum = 0;
  for (const c of items.flat().map((item) => (Object.is(item, -0) ? '-0' : String(item))).join()) {
    sum = (Math.imul(sum, 31) + c.charCodeAt(0)) | 0;
  }
  return sum;
}

function variadic(first, ...rest) {
  return [first, rest.length, arguments.length];
}

export function values(log, round) {
  for (const operator of OPERATORS) log(checksum(OPERANDS.flatMap((a) => OPERANDS.map((b) => operator(a, b)))));

  const counters = [];
  for (let i = 0; i < 3; i++) counters.push(() => i++ + round);
  log(counters.map((counter) => counter() * counter()));
  log(variadic(), variadic(...'abc'), 2n ** 70n + BigInt(round));

  // Enough garbage for collections, while values are live in locals.
  let list = null;
  for (let i = 0; i < 60000; i++) list = { i, text: `n${i}`, next: i % 1000 ? list : null };
  let total = 0;
  for (; list; list = list.next) total += list.i + list.text.length;
  log(total);
}
