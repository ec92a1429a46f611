/** Networks with three nested levels, each with its own BatchNorm and activation scales. */
import { scalar } from '../../compiler/graph/tensor.ts';
import { Network } from '../support/networks.ts';

export const KEPT = [0.2, 0.1, 0.05];

/** Weights come from one seed at every level, and everything else from the level's own. */
export class Level extends Network {
  shared = new Network(7, false);

  constructor(public level: number) {
    super(100 + level, false);
  }

  /** Each row keeps its largest weights. `byColumn` stores the rows as a MatMul wants them. */
  pruned(shape, { kept = KEPT[this.level], byColumn = false } = {}) {
    const rows = byColumn ? shape[1] : shape[0];
    const terms = shape.reduce((a, b) => a * b) / rows;
    const filters = Array.from({ length: rows }, () => {
      const scale = this.shared.scale(4 / 127 / Math.sqrt(terms));
      const codes = Array.from({ length: terms }, () => this.shared.int(-127, 127));
      const order = [...codes.keys()].sort((a, b) => Math.abs(codes[b]) - Math.abs(codes[a]));
      const keeps = new Set(order.slice(0, Math.max(1, Math.round(kept * terms))));
      return codes.map((code, i) => (keeps.has(i) ? code * scale : 0));
    });
    return this.constant(shape, (i) =>
      byColumn ? filters[i % rows][Math.floor(i / rows)] : filters[Math.floor(i / terms)][i % terms],
    );
  }

  codes(x, zeroPoint = this.int(-128, -120)) {
    const grid = { type: 'int8', min: -128, max: 127, rounding: 'half-even' };
    return this.fakeQuantize(x, { ...grid, scale: scalar(this.scale(1 / 32)), zeroPoint: scalar(zeroPoint) });
  }

  normalized(x) {
    const vector = (low) => this.constant([x.shape[1]], () => low + this.random());
    const y = this.add(
      { kind: 'batch-norm', epsilon: 2 ** -10 },
      x,
      vector(0.5),
      vector(-0.5),
      vector(-0.5),
      vector(0.5),
    );
    return this.codes(this.add({ kind: 'clip', min: 0, max: Infinity }, y));
  }

  linear(x, outputs) {
    return this.add({ kind: 'matmul' }, x, this.pruned([x.shape[1], outputs], { byColumn: true }));
  }

  convolved(x, outputs, groups = 1) {
    const window = { strides: [1, 1], dilations: [1, 1], padsBefore: [1, 1], padsAfter: [1, 1] };
    const weights = this.pruned([outputs, x.shape[1] / groups, 3, 3], groups > 1 ? { kept: 1 } : {});
    return this.normalized(this.add({ kind: 'conv', groups, ...window }, x, weights));
  }
}

export function mlp(level, sizes = [120, 48, 40, 10]) {
  const net = new Level(level);
  let x = net.codes(net.builder.input('x', 'float32', [1, sizes[0]]), level);
  for (const size of sizes.slice(1, -1)) x = net.normalized(net.linear(x, size));
  const bias = net.constant([sizes.at(-1)], () => net.random());
  return net.finish(net.add({ kind: 'binary', fn: 'add' }, net.linear(x, sizes.at(-1)), bias));
}

export function cnn(level) {
  const net = new Level(level);
  const first = net.convolved(net.codes(net.builder.input('x', 'float32', [1, 3, 6, 6]), -level), 16);
  const branch = net.convolved(net.convolved(first, 16, 16), 16);
  const sum = net.codes(net.add({ kind: 'binary', fn: 'add' }, first, branch));
  const window = { kernel: [2, 2], strides: [2, 2], dilations: [1, 1], padsBefore: [0, 0], padsAfter: [0, 0] };
  const pooled = net.add({ kind: 'pool', fn: 'max', ...window, ceilMode: false, countPadding: false }, sum);
  return net.finish(net.linear(net.add({ kind: 'reshape', shape: [1, 144] }, pooled), 10));
}

/** Two-bit activations, whose thresholds differ by level, and an edge with no quantizer. */
export function fewBit(level) {
  const net = new Level(level);
  const grid = { type: 'uint8', min: 0, max: 3, rounding: 'half-even', zeroPoint: scalar(level % 2) };
  const twoBits = (x) => net.fakeQuantize(x, { ...grid, scale: scalar(net.scale(1 / 2)) });
  const x = net.codes(net.builder.input('x', 'float32', [1, 120]), 0);
  const hidden = twoBits(net.linear(twoBits(net.linear(x, 64)), 64));
  return net.finish(net.linear(net.linear(hidden, 40), 10));
}

export function nested(make) {
  const [densest, ...sparser] = KEPT.map((_, level) => make(level));
  return { ...densest, sparser };
}
