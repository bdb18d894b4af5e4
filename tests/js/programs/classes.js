class Shape {
  static made = 0;
  #scale = 1;

  constructor() {
    this.kind = new.target === Shape ? 'base' : 'derived';
    Shape.made++;
  }
  get scale() {
    return this.#scale;
  }
  set scale(factor) {
    this.#scale = this.#checked(factor);
  }
  #checked(factor) {
    return Math.abs(factor);
  }
  area() {
    return this.#scale ** 2;
  }
  static isShape(value) {
    return #scale in value;
  }
}

class Rectangle extends Shape {
  constructor(width, height = width) {
    super();
    Object.assign(this, { width, height });
  }
  area() {
    return super.area() * this.width * this.height;
  }
}

const tagged = (Base, tag) =>
  class Tagged extends Base {
    [tag] = tag.length;
    *[Symbol.iterator]() {
      yield* Object.keys(this);
    }
  };

export function classes(log, round) {
  // More shapes than one inline cache holds.
  const tags = Array.from({ length: 12 }, (_, n) => 't'.repeat(n + 1));
  const shapes = [new Shape(), new Rectangle(2, 3), ...tags.map((tag, n) => new (tagged(Rectangle, tag))(n))];
  for (const shape of shapes) {
    shape.scale -= round + 2.5;
    log(shape.kind, shape.area(), shape instanceof Rectangle);
  }
  log([...shapes[4]], Shape.made, Shape.isShape(shapes[1]), Shape.isShape({}));

  // A change to a prototype must reach the warm call sites.
  const area = Shape.prototype.area;
  Shape.prototype.area = () => -1;
  log(shapes.map((shape) => shape.area()));
  Shape.prototype.area = area;
}
