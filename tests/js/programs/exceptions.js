function leave(log, how) {
  outer: for (let i = 0; i < 2; i++) {
    for (let j = 0; j < 2; j++) {
      try {
        try {
          if (how === 'break') break outer;
          if (how === 'continue') continue outer;
          if (how === 'return') return `returned${i}${j}`;
          if (how === 'throw') throw i + j;
        } finally {
          log('inner', i, j);
        }
      } catch (thrown) {
        if (thrown === 2) throw new Error('again');
      } finally {
        log('outer');
      }
    }
  }
  return 'ended';
}

function deep(depth, trail) {
  try {
    return depth ? deep(depth - 1, trail) + 1 : trail.absent.field;
  } finally {
    trail.push(depth);
  }
}

// The handler must see the locals as they were at the throw.
function locals(limit) {
  let [count, total] = [0, 0.5];
  try {
    for (;;) {
      total += count++;
      if (count > limit) JSON.parse('{');
      total *= 2;
    }
  } catch (error) {
    return [count, total, error.name];
  }
}

export function exceptions(log, round) {
  for (const how of ['none', 'break', 'continue', 'return', 'throw']) {
    try {
      log(leave(log, how));
    } catch ({ message }) {
      log(message);
    }
  }
  const trail = [];
  try {
    deep(20 + round, trail);
  } catch (error) {
    log(error instanceof TypeError, trail);
  }
  log(locals(5 + round));
}
