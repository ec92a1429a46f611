/** Seeded random quantized graphs, grown one operator at a time. */
import { GraphBuilder } from '../../compiler/graph/builder.ts';
import { ELEMENT_TYPES, elementCount, scalar, tensor } from '../../compiler/graph/tensor.ts';

const ROUNDINGS = ['half-even', 'half-up', 'half-away', 'half-toward', 'floor', 'ceil', 'away', 'toward'];
const GRIDS = [
  ['int8', -128, 127],
  ['int8', -128, 127],
  ['uint8', 0, 255],
  ['uint8', 0, 15],
  ['int8', -2, 1],
  ['int16', -1000, 1000],
];

export class Network {
  builder = new GraphBuilder();
  count = 0;

  /** With `powersOfTwo`, every scale is one and float32 computes the graph without rounding. */
  constructor(
    public seed: number,
    public powersOfTwo: boolean,
  ) {}

  random() {
    this.seed = (this.seed + 0x9e3779b9) | 0;
    const mixed = Math.imul(this.seed ^ (this.seed >>> 16), 0x21f0aaad);
    const remixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((remixed ^ (remixed >>> 15)) >>> 0) / 2 ** 32;
  }

  int(min, max) {
    return min + Math.floor(this.random() * (max - min + 1));
  }

  pick(items) {
    return items[this.int(0, items.length - 1)];
  }

  scale(near) {
    const power = 2 ** (Math.round(Math.log2(near)) + this.int(-1, 0));
    return this.powersOfTwo ? power : Math.fround(power * (1 + this.random()));
  }

  tensor(type, shape, make) {
    return tensor(
      type,
      shape,
      Array.from({ length: elementCount(shape) }, (_, i) => make(i)),
    );
  }

  constant(shape, make) {
    return this.builder.constant(this.tensor('float32', shape, make));
  }

  add(op, ...inputs) {
    return this.builder.add(op, inputs, { name: `node${this.count++}`, operator: op.kind });
  }

  /** Values stay within about ±4, which the quantizers' ranges cover. */
  grid() {
    const [type, min, max] = this.pick(GRIDS);
    const zeroPoint = this.int(Math.ceil((3 * min + max) / 4), Math.floor((min + 3 * max) / 4));
    const rounding = this.random() < 0.7 ? 'half-even' : this.pick(ROUNDINGS);
    return { type, min, max, rounding, scale: scalar(this.scale(8 / (max - min))), zeroPoint: scalar(zeroPoint) };
  }

  quantize(x, grid = this.grid()) {
    return this.add({ kind: 'quantize', ...grid, offset: scalar(0) }, x);
  }

  dequantize(codes, { scale, zeroPoint }) {
    return this.add({ kind: 'dequantize', scale, zeroPoint }, codes);
  }

  fakeQuantize(x, grid = this.grid()) {
    return this.dequantize(this.quantize(x, grid), grid);
  }

  input(shape) {
    const type = this.pick(['float32', 'int8', 'uint8']);
    const x = this.builder.input(`input${this.count++}`, type, shape);
    if (type === 'float32') return this.fakeQuantize(x);
    const zeroPoint = scalar(ELEMENT_TYPES[type].min + this.int(100, 150));
    return this.dequantize(x, { scale: scalar(this.scale(1 / 32)), zeroPoint });
  }

  sample(graph) {
    return graph.inputs.map(({ type, shape }) => {
      const { min, max } = ELEMENT_TYPES[type];
      return this.tensor(type, shape, () => (type === 'float32' ? this.int(-256, 256) / 64 : this.int(min, max)));
    });
  }

  weights(shape, terms, filterOf) {
    const largest = this.pick([1, 7, 127]);
    const base = this.scale(2 / largest / Math.sqrt(terms));
    const scales = Array.from({ length: 64 }, () => this.scale(base));
    const shared = this.random() < 0.3;
    return this.constant(shape, (i) => this.int(-largest, largest) * scales[shared ? 0 : filterOf(i) % 64]);
  }

  sliding(x, maxPad = 2) {
    const sizes = x.shape.slice(2);
    const kernel = sizes.map((size) => this.int(1, Math.min(3, size)));
    const pads = () => kernel.map((size) => this.int(0, Math.min(maxPad, size - 1)));
    const window = { strides: sizes.map(() => this.int(1, 2)), dilations: sizes.map(() => 1) };
    return { kernel, window: { ...window, padsBefore: pads(), padsAfter: pads() } };
  }

  conv(x) {
    const { kernel, window } = this.sliding(x);
    const groups = this.pick([1, 1, x.shape[1]]);
    const shape = [groups * this.int(1, groups > 1 ? 2 : 6), x.shape[1] / groups, ...kernel];
    const terms = elementCount(shape.slice(1));
    const bias = this.constant([shape[0]], () => this.int(-64, 64) / 256);
    const weights = this.weights(shape, terms, (i) => Math.floor(i / terms));
    return this.add({ kind: 'conv', groups, ...window }, x, weights, bias);
  }

  matmul(x) {
    const size = this.int(1, 5);
    if (this.random() < 0.7) {
      const terms = x.shape.at(-1);
      return this.add(
        { kind: 'matmul' },
        x,
        this.weights([terms, size], terms, (i) => i % size),
      );
    }
    const terms = x.shape.at(-2);
    return this.add(
      { kind: 'matmul' },
      this.weights([size, terms], terms, (i) => Math.floor(i / terms)),
      x,
    );
  }

  dense(x) {
    const terms = elementCount(x.shape);
    const flat = this.add({ kind: 'reshape', shape: [1, terms] }, x);
    const y = this.add(
      { kind: 'matmul' },
      flat,
      this.weights([terms, 6], terms, (i) => i % 6),
    );
    return this.add({ kind: 'reshape', shape: [1, 2, 3, 1] }, y);
  }

  pool(x, fn) {
    const { kernel, window } = this.sliding(x, 1);
    const flags = { ceilMode: false, countPadding: this.random() < 0.5 };
    return this.add({ kind: 'pool', fn, kernel, ...window, ...flags }, x);
  }

  reduce(x, fn) {
    return this.add({ kind: 'reduce', fn, axes: this.pick([[2, 3], [1], [3], [1, 2]]) }, x);
  }

  withConstant(x) {
    const fn = this.pick(['add', 'sub', 'mul', 'mul', 'min', 'max', 'prelu']);
    const axis = this.pick([1, 1, 2, -1]);
    const shape = x.shape.map((size, i) => (i === axis ? size : 1));
    const factor = () => this.pick([-1, 1, 1, 1]) * this.scale(1);
    const constant = this.constant(shape, fn === 'mul' || fn === 'prelu' ? factor : () => this.int(-64, 64) / 64);
    const operands = fn !== 'prelu' && this.random() < 0.3 ? [constant, x] : [x, constant];
    return this.add({ kind: 'binary', fn }, ...operands);
  }

  clip(x) {
    return this.add({ kind: 'clip', min: this.pick([0, 0, -1]), max: this.pick([Infinity, 1.5]) }, x);
  }

  transpose(x) {
    return this.add(
      {
        kind: 'transpose',
        permutation: this.pick([
          [0, 2, 3, 1],
          [0, 3, 1, 2],
          [0, 1, 3, 2],
        ]),
      },
      x,
    );
  }

  select(x) {
    const along = (size) => {
      const plain = Array.from({ length: size }, (_, i) => i);
      const scattered = plain.map(() => this.int(0, size - 1));
      return this.pick([plain, plain, [-1, ...plain], plain.toReversed(), plain.slice(size >> 1), scattered]);
    };
    const indices = x.shape.map((size, axis) => Int32Array.from(axis === 0 ? [0] : along(size)));
    return this.add({ kind: 'select', indices, fill: this.pick([0, 0, 0.5]) }, x);
  }

  sibling(x) {
    return this.pick([() => this.input(x.shape), () => this.withConstant(x), () => this.clip(x)])();
  }

  sum(x) {
    const other = this.random() < 0.3 ? this.reduce(x, 'max') : this.sibling(x);
    return this.add({ kind: 'binary', fn: this.pick(['add', 'add', 'sub']) }, other, x);
  }

  concat(x) {
    return this.add({ kind: 'concat', axis: this.int(1, 3) }, x, this.sibling(x));
  }

  /** Operators that round nothing when scales are powers of two. */
  light(x) {
    const operators = [this.withConstant, this.clip, this.transpose, this.select, this.sum, this.concat];
    const extremes = [(y) => this.pool(y, 'max'), (y) => this.reduce(y, this.pick(['max', 'min']))];
    return this.pick([...operators, ...extremes]).call(this, x);
  }

  /** Everything from one quantizer to just before the next. */
  block(x) {
    if (this.random() < 0.15) return this.random() < 0.5 ? this.pool(x, 'average') : this.reduce(x, 'mean');
    let y = this.random() < 0.4 ? this.light(x) : x;
    if (this.random() < 0.7) y = this.pick([this.conv, this.conv, this.matmul, this.dense]).call(this, y);
    return this.random() < 0.6 ? this.light(y) : y;
  }

  finish(...values) {
    return this.builder.finish(values.map((value, index) => ({ name: `output${index}`, value })));
  }

  /** A chain of quantized blocks that ends in codes. */
  chain(blocks) {
    let x = this.input([1, this.int(1, 5), this.int(1, 6), this.int(2, 6)]);
    for (let block = 1; block < blocks; block++) x = this.fakeQuantize(this.block(x));
    return this.finish(this.quantize(this.block(x)));
  }
}
