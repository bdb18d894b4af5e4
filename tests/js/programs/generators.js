function* fibonacci() {
  for (let [a, b] = [0, 1]; ; [a, b] = [b, a + b]) yield a;
}

function* walk(tree) {
  if (!Array.isArray(tree)) return yield tree;
  let leaves = 0;
  for (const child of tree) leaves += (yield* walk(child)) ?? 1;
  return leaves;
}

// The operand stack is not empty at these yields.
function* arithmetic(start) {
  return [start + (yield 1) * (yield 2), Math.max(yield 3, yield 4)];
}

function* guarded(log) {
  try {
    yield 'first';
    yield 'second';
  } catch (error) {
    yield `caught-${error}`;
  } finally {
    log('cleanup');
    yield 'last';
  }
}

export function generators(log, round) {
  for (const n of fibonacci()) {
    if (n > 2 ** 33) break;
    if (n % 7 === round) log(n);
  }
  log([...walk([1, [2, [3, [], 4]], [[5, round]]])]);

  const sums = arithmetic(round);
  let step = sums.next();
  while (!step.done) step = sums.next(step.value * 10);
  log(step.value);

  for (const method of ['next', 'throw', 'return']) {
    const generator = guarded(log);
    generator.next();
    for (step = generator[method]('x'); !step.done; step = generator.next()) log(step.value);
    log(step.value);
  }
}
