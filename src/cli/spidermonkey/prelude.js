// Runs in the program's realm before the snapshot, and leaves no trace that the program can see.
//
// SpiderMonkey requests code for a self-hosted builtin, or for a kind of inline cache, only once it has used it. So
// this uses the common ones. Each builtin adds about 3 KiB to every program.

(() => {
  /**
   * Evaluates each expression of `a`, `b` and `c` on each list of operands. A site that sees many types makes no more
   * inline caches, so each list gets sites of its own.
   * @param {string[]} expressions
   * @param {unknown[][]} operands
   */
  function use(expressions, operands) {
    const body = expressions.map((expression) => `(${expression}) ? c : b;`).join('');
    for (const [a, b, c] of operands) {
      const sites = new Function('a', 'b', 'c', `'use strict'; ${body}`);
      for (let turn = 0; turn < 3; turn++) sites(a, b, c);
    }
  }

  /** @type {(text: string) => string[]} */
  const words = (text) => text.trim().split(/\s+/);
  /** @type {(operators: string) => string[]} */
  const binary = (operators) => words(operators).map((operator) => `a ${operator} b`);
  /** @type {(receiver: string, names: string, ...lists: string[]) => string[]} */
  const calls = (receiver, names, ...lists) =>
    words(names).flatMap((name) => lists.map((list) => `${receiver}.${name}(${list})`));
  /** @type {(left: unknown[], right: unknown[]) => unknown[][]} */
  const pairs = (left, right) => left.flatMap((a) => right.map((b) => [a, b]));
  /** @type {(left: unknown[], right: unknown[]) => unknown[][]} */
  const bothWays = (left, right) => [...pairs(left, right), ...pairs(right, left)];
  /** @type {(value: unknown) => unknown} */
  const identity = (value) => value;

  function operators() {
    const values = [1, 1.5, 'ab', true, null, undefined, {}, Symbol.iterator];
    const numbers = [[6, 3], [-7, 2], [1.5, 2.5], ...bothWays([1], [true])];
    use(binary('+ - * / % ** & | ^ << >> >>> < <= > >= == != === !=='), numbers);
    use(binary('& | ^ << >> >>>'), [[-1, 0], [null, 1], ...bothWays([1], [2 ** 32, undefined])]);
    use(binary('+ < <= > >= == !='), [['a', 'b'], ...bothWays([1, 1.5], ['1']), ...bothWays([1], [undefined])]);
    use(binary('=== !=='), pairs(values, values));
    use(binary('== !='), [[{}, {}], [true, true], ...pairs(values, [null, undefined]), ...pairs([null], values)]);
    const withNothing = words('== != === !==').flatMap((operator) => [`a ${operator} null`, `a ${operator} void 0`]);
    const types = ['typeof a', 'typeof a == "string"', 'typeof a != "function"'];
    use(['!a', ...withNothing, ...types], pairs([...values, identity], [0]));
    use(words('-a +a ~a a++ a-- `${a}`'), pairs([1, 1.5, '1', true], [0]));
  }

  function properties() {
    class Point {
      x = 1;
      #hidden = 2;
      get hidden() {
        return this.#hidden;
      }
      set hidden(value) {
        this.#hidden = value;
      }
      method() {}
    }
    class Pixel extends Point {}
    // Its last property lies outside the object.
    const wide = Object.fromEntries([...'abcdefghijklmnopqrstx'].map((key) => [key, 1]));
    const heirs = [{ x: 1 }, wide, Object.create(wide), null].map((parent) => Object.create(parent));
    const objects = [{}, { x: 1 }, wide, ...heirs, new Point(), new Pixel(), [1], identity];
    const reads = words('a.x a.hidden a.method a.toString a.length a[b] Object.hasOwn(a,b)');
    use([...reads, 'b in a', 'a instanceof Object'], pairs(objects, ['x', 'toString', 0, Symbol.iterator]));
    const writes = ['a.x = c', 'a.hidden = c', 'a[b] = c', '({ [b]: c })', '({ x: a, y: b })', '[a, b]'];
    use(writes, pairs([{ x: 1 }, { ...wide }, new Point(), new Pixel()], ['x', 1]));
  }

  function elements() {
    const types = [Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array];
    const arrays = [...types, Float32Array, Float64Array].map((Type) => new Type(4));
    use(['a[b]', 'a[b] = 1', 'a[b] = 1.5', 'a.length'], pairs([...arrays, [1, 2]], [0, 9]));
    use(['a[b]', 'a.length', ...calls('a', 'charAt charCodeAt codePointAt at', 'b')], pairs(['ab'], [0, 9]));
  }

  /** A stub loads its callee from a slot that depends on the number of arguments. */
  function functions() {
    const lists = Array.from({ length: 7 }, (_, count) => Array(count).fill('b').join());
    const callees = [new Function(), new Function('x', 'y', ''), Object, Array];
    use(lists.flatMap((list) => [`a(${list})`, `new a(${list})`, `a.call(${list})`]), pairs(callees, [1]));
  }

  function numbers() {
    const math = calls('Math', 'abs floor ceil round trunc sqrt sign log exp sin cos clz32 fround', 'a');
    const tests = [...words('isNaN(a) isFinite(a)'), ...calls('Number', 'isInteger isNaN isFinite', 'a')];
    const conversions = words('Number(a) String(a) parseInt(a) a.toString() a.toString(16) String.fromCharCode(a)');
    use([...math, ...calls('Math', 'min max pow imul', 'a, a'), ...tests, ...conversions], [[2], [2.5]]);
  }

  function strings() {
    const text = 'ab cd, ef';
    const methods = [
      ...calls('a', 'slice substring substr', '1', '1, 2'),
      ...calls('a', 'indexOf lastIndexOf includes startsWith endsWith split concat', 'b'),
      ...calls('a', 'trim toLowerCase toUpperCase', ''),
      ...calls('a', 'repeat padStart padEnd', '12'),
      ...calls('a', 'replace', 'b, b', 'b, c'),
    ];
    use([...methods, '[...a]', 'parseInt(a, 10)'], [[text, 'c', identity]]);
    const searches = [
      ...calls('a', 'replace', 'b, "x"', 'b, ""', 'b, "$1"', 'b, c', 'b, (all, part) => all + part'),
      ...calls('a', 'match split', 'b'),
      ...calls('b', 'exec test', 'a'),
    ];
    const patterns = [/(a)b/, /(c)d/g, /\s/g, /z/, /a/y];
    use([...searches, 'b.global', 'b.source'], patterns.map((pattern) => [text, pattern, identity]));
  }

  function collections() {
    const methods = [
      ...calls('a', 'map filter forEach some every find findIndex reduce sort flatMap', 'b'),
      ...calls('a', 'at indexOf lastIndexOf includes slice fill join push unshift concat', '1'),
      ...calls('a', 'pop shift', ''),
      ...calls('Array', 'from', 'a, b', '{ length: 2 }, b'),
    ];
    use([...methods, 'a.length = 2', '[...a.entries()]', '[...a.keys()]', 'Array.isArray(a)'], [[[3, 1, 2], identity]]);
    use(['new Uint8Array(2)', '[...a]', ...calls('a', 'subarray slice fill', '1')], [[new Uint8Array(4)]]);
    const sets = [new Map([[1, 2]]), new Set([1])];
    use(['a.has(1)', 'a.forEach(b)', '[...a]', 'a.size', 'new a.constructor(a)'], pairs(sets, [identity]));
    const reflection = [
      ...calls('Object', 'keys entries values getPrototypeOf create fromEntries', 'a'),
      ...calls('Object', 'getOwnPropertyDescriptor is', 'a, 0'),
      'Object.defineProperty({}, "x", { value: 1 })',
    ];
    use([...reflection, 'a.hasOwnProperty(0)', 'Object.prototype.toString.call(a)', '({ ...a })'], [[[[1, 2]]]]);
  }

  for (const part of [operators, properties, elements, functions, numbers, strings, collections]) part();
  // `RegExp.lastMatch` and its like are empty again.
  /(?:)/.exec('');
})();
