// Runs in the program's realm before the snapshot, and leaves no trace that the program can see.
//
// SpiderMonkey requests code for a self-hosted builtin, or for a kind of inline cache, only once it has used it. So this
// uses the common ones. An inline cache is made for one site and the types that it sees there, and a site that sees too
// many kinds makes no more. That is why sites are compiled from text: each gets one list of operands.

(() => {
  /**
   * Evaluates each expression of `a`, `b` and `c` on each list of operands, at a site of its own.
   * @param {string[]} expressions
   * @param {unknown[][]} operands
   */
  function use(expressions, operands) {
    for (const [a, b, c] of operands) {
      const site = new Function('a', 'b', 'c', `'use strict'; ${expressions.map((it) => `(${it}) ? c : b;`).join('')}`);
      for (let turn = 0; turn < 3; turn++) site(a, b, c);
    }
  }

  /** @type {(text: string) => string[]} */
  const words = (text) => text.trim().split(/\s+/);
  /** @type {(operators: string) => string[]} */
  const binary = (operators) => words(operators).map((operator) => `a ${operator} b`);
  /** @type {(left: unknown[], right: unknown[]) => unknown[][]} */
  const pairs = (left, right) => left.flatMap((a) => right.map((b) => [a, b]));
  /** @type {(receiver: string, names: string, lists: string[]) => string[]} */
  const calls = (receiver, names, lists) =>
    words(names).flatMap((name) => lists.map((list) => `${receiver}.${name}(${list})`));

  class Point {
    x = 1;
    #hidden = 2;
    get hidden() { return this.#hidden; }
    set hidden(value) { this.#hidden = value; }
    method() { return this; }
  }
  class Pixel extends Point {}
  const identity = (/** @type {unknown} */ value) => value;
  const values = [1, 1.5, 'ab', true, null, undefined, {}, Symbol.iterator];

  // Operators.
  use(binary('+ - * / % ** & | ^ << >> >>> < <= > >= == != === !=='), [[6, 3], [-7, 2], [1.5, 2.5], [true, 1], [1, true]]);
  use(binary('& | ^ << >> >>>'), [[2 ** 32, 1], [1, 2 ** 32], [-1, 0], [undefined, 1], [1, undefined], [null, 1]]);
  use(binary('+ < <= > >= == !='), [['a', 'b'], ['1', 1], [1, '1'], ['1', 1.5], [1.5, '1'], [undefined, 1], [1, undefined]]);
  use(binary('=== !=='), pairs(values, values));
  use(binary('== !='), [[{}, {}], [true, true], ...pairs(values, [null, undefined]), ...pairs([null], values)]);
  use(words('a==null a!=null a===null a!==null a===void(0) a!==void(0) a==void(0) a!=void(0) !a typeof(a) typeof(a)=="string" typeof(a)!="function"'), [...values, identity].map((a) => [a]));
  use(words('-a +a ~a a++ a-- `${a}`'), [[1], [1.5], ['1'], [true]]);

  // Properties and elements.
  const wide = Object.fromEntries(words('a b c d e f g h i j k l m n o p q r s t x').map((key) => [key, 1]));
  const objects = [{ x: 1 }, wide, Object.create({ x: 1 }), Object.create(wide), Object.create(Object.create(wide))];
  objects.push({}, Object.create(null), new Point(), new Pixel(), [1], identity);
  use(words('a.x a.hidden a.method a.toString a.length a[b] b\tin\ta').slice(0, 6).concat('b in a', 'Object.hasOwn(a, b)', 'a instanceof Object'), pairs(objects, ['x', 'toString', 0, Symbol.iterator]));
  use(['a.x = c', 'a.hidden = c', 'a[b] = c', '({ [b]: c })', '({ x: a, y: b })', '[a, b]'], pairs([{ x: 1 }, { ...wide }, new Point(), new Pixel()], ['x', 1]));
  const typed = [Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array, Float32Array, Float64Array].map((Type) => new Type(4));
  use(['a[b]', 'a[b] = 1', 'a[b] = 1.5', 'a.length'], pairs([...typed, [1, 2]], [0, 9]));
  use(['a[b]', 'a.length', ...calls('a', 'charAt charCodeAt codePointAt at', ['b'])], pairs(['ab'], [0, 9]));

  // Calls. A stub loads its callee from a slot that depends on the number of arguments.
  const lists = ['', 'b', 'b, b', 'b, b, b', 'b, b, b, b', 'b, b, b, b, b', 'b, b, b, b, b, b'];
  const callees = [function () {}, function (/** @type {unknown} */ x, /** @type {unknown} */ y) { return x ?? y; }, Object, Array];
  use(lists.flatMap((list) => [`a(${list})`, `new a(${list})`, `a.call(${list})`]), callees.map((a) => [a, 1]));

  // Builtins.
  const text = 'ab cd, ef';
  use(calls('Math', 'abs floor ceil round trunc sqrt sign log exp sin cos clz32 fround', ['a']).concat(calls('Math', 'min max pow imul', ['a, a']), words('isNaN(a) isFinite(a) Number.isInteger(a) Number.isNaN(a) Number.isFinite(a) Number(a) String(a) parseInt(a) a.toString() a.toString(16) String.fromCharCode(a)')), [[2], [2.5]]);
  use(calls('a', 'slice substring substr', ['1', '1, 2']).concat(calls('a', 'indexOf lastIndexOf includes startsWith endsWith split concat', ['b']), calls('a', 'trim toLowerCase toUpperCase', ['']), calls('a', 'repeat padStart padEnd', ['12']), calls('a', 'replace replaceAll', ['b, b', 'b, c']), ['[...a]', 'parseInt(a, 10)']), [[text, 'c', identity]]);
  use(calls('a', 'replace', ['b, "x"', 'b, ""', 'b, "$1"', 'b, c', 'b, (all, part) => all + part']).concat(calls('a', 'match search split', ['b']), calls('b', 'exec test', ['a']), ['b.flags', 'b.global', 'b.source', 'String(b)']), [/(a)b/, /(c)d/g, /\s/g, /z/, /a/y].map((b) => [text, b, identity]));
  use(calls('a', 'map filter forEach some every find findIndex findLast reduce reduceRight sort', ['b']).concat(calls('a', 'at indexOf lastIndexOf includes slice fill join', ['1']), ['Array.from(a, b)', '[...a.entries()]', '[...a.keys()]', 'Array.isArray(a)']), [[[3, 1, 2], identity], [typed[1], identity]]);
  use(['a.push(1)', 'a.pop()', 'a.unshift(1)', 'a.shift()', 'a.concat(a)', 'a.flat()', 'a.flatMap(b)', 'a.length = 2', 'Array.from({ length: 2 }, b)', 'Uint8Array.from(a).subarray(1)', 'new Uint8Array(2)'], [[[3, 1, 2], identity]]);
  use(['a.has(1)', 'a.forEach(b)', '[...a]', 'a.size', 'new a.constructor(a)'], [[new Map([[1, 2]]), identity], [new Set([1]), identity]]);
  use(calls('Object', 'keys entries values getPrototypeOf create fromEntries', ['a']).concat(['a.hasOwnProperty(0)', 'Object.prototype.toString.call(a)', 'Object.defineProperty({}, "x", { value: 1 })', 'Object.getOwnPropertyDescriptor(a, 0)', 'Object.is(a, b)', '({ ...a })']), [[[[1, 2]]]]);

  // `RegExp.lastMatch` and its like are empty again.
  /(?:)/.exec('');
})();
