async function worker(log, name, turns) {
  let sum = 0;
  for (let turn = 0; turn < turns; turn++) {
    sum += turn * (await turn);
    log(name, turn);
  }
  return sum;
}

async function failing(log) {
  try {
    await Promise.reject(new RangeError('far'));
  } finally {
    log('unwinding', await 'late');
  }
}

async function* countdown(log, from) {
  try {
    while (from > 0) yield await from--;
  } finally {
    log('closed', from);
  }
}

export async function awaiting(log, round) {
  log(await Promise.all([worker(log, 'a', 3), worker(log, 'b', 2 + round)]));
  try {
    await failing(log);
  } catch (error) {
    log(error.name, error.message);
  }
  for await (const n of countdown(log, 5)) {
    if (n === round) break;
    log(n);
  }
  log(await { then: (resolve) => resolve(round * 2) });
}
