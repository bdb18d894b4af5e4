// The programs, and exports that show what the prelude and warm-up calls have left.

const seen = [`${RegExp.lastMatch || RegExp.input || 'no match yet'};`];

export { run } from './index.js';

export function greet(name) {
  seen.push(name);
  return `${seen[0]} ${seen.slice(1).join(', ')}`;
}

const descend = (calls) => (calls ? descend(calls - 1) + 1 : 0);

export function depth(calls) {
  try {
    return String(descend(calls));
  } catch (error) {
    return error.message;
  }
}
