import * as wit from 'wit';
import * as mirror from 'rufus:example/mirror';
import store, { Bucket } from 'rufus:example/store@1.0.0';

Object.assign(globalThis, { wit, mirror, store });

let disposed = 0;

class Counter {
  constructor(start) {
    this.value = start;
  }

  add(amount) {
    return (this.value += amount);
  }

  static merge(first, second) {
    return new this(first.value + second.value);
  }

  [Symbol.dispose]() {
    disposed++;
  }
}

export const counting = { Counter, disposed: () => disposed };

export function roundTrip(value) {
  globalThis.last = value;
  return mirror.echo(value);
}

export async function totalRadius(shapes) {
  await null;
  if (shapes.some((shape) => shape.tag !== 'circle')) throw new Error('not round');
  return shapes.reduce((total, shape) => total + shape.val, 0);
}

export function copyBucket(source) {
  globalThis.kept = source;
  wit.logLine(`copying ${source.getName()}`);
  return new Bucket(source.getName());
}

export const makePoints = (code) => (0, eval)(code);

export function evaluate(code) {
  try {
    return String(makePoints(code));
  } catch (error) {
    return String(error);
  }
}
