function dense(x) {
  let path = '';
  switch (x) {
    case -2:
      path += 'a';
    // falls through
    case -1:
      path += 'b';
      break;
    default:
      path += 'c';
    // falls through
    case 0:
      path += 'd';
      break;
    case 1:
    case 3:
      return 'e';
    case 4:
      path += 'f';
  }
  return path;
}

function sparse(x, log) {
  switch (x) {
    case 1e6:
      return 'million';
    case 'one':
      return 'text';
    case (log('tested'), 1.5):
      return 'fraction';
    case null:
      return 'null';
  }
}

function collatz(n) {
  for (let state = 0, steps = 0; ; ) {
    switch (state) {
      case 0:
        state = n === 1 ? 3 : 1 + (n % 2);
        continue;
      case 1:
        n /= 2;
        break;
      case 2:
        n = 3 * n + 1;
        break;
      case 3:
        return steps;
    }
    [state, steps] = [0, steps + 1];
  }
}

export function switches(log, round) {
  // These reach both ends of the jump table, and the values just past them.
  const numbers = [-3, -2, -1, -0, 0, 1, 2, 3, 4, 5, 6, 7, 2 ** 31 - 1, -(2 ** 31), 2 ** 32, 0.5 + 0.5, 1.5, NaN];
  log([...numbers, '1', null, undefined, true, 1n].map(dense));
  log([1e6, 'one', 1.5, null, undefined].map((x) => sparse(x, log)));
  log(collatz(27 + round), collatz(113383));
}
