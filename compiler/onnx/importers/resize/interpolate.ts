/** Interpolation along one axis, as a layer with constant weights. */
import type { Value } from '../../../graph/graph.ts';
import { elementCount, type Shape, tensor, zeros } from '../../../graph/tensor.ts';
import { identityMap } from '../../../lists.ts';
import { clamp } from '../../../rounding.ts';
import { checkShape } from '../../refusal.ts';
import type { SourceNode } from '../../source-node.ts';
import type { Taps } from './sampling.ts';

/** Taps that repeat: output `step * phases.length + p` applies `phases[p]` from input `first + step * stride`. */
interface Polyphase {
  readonly first: number;
  readonly stride: number;
  readonly width: number;
  readonly phases: readonly (readonly number[])[];
}

const MAX_PHASES = 16;
const WEIGHT_TOLERANCE = 1e-6;

/** Resizes each axis that has taps. Axes whose taps repeat share one depthwise convolution. */
export function interpolate(node: SourceNode, x: Value, taps: readonly (readonly Taps[] | undefined)[]): Value {
  const patterns = taps.map((along, axis) => (along && axis >= 2 ? findPolyphase(along) : undefined));
  const shape = x.shape.map((size, axis) => (patterns[axis] && taps[axis]?.length) ?? size);
  const identity: Polyphase = { first: 0, stride: 1, width: 1, phases: [[1]] };
  const spatial = patterns.slice(2).map((pattern) => pattern ?? identity);
  const convolved = patterns.some(Boolean) ? convolve(node, x, spatial, shape) : x;
  return taps.reduce(
    (y: Value, along, axis) => (along && !patterns[axis] ? multiply(node, y, axis, along) : y),
    convolved,
  );
}

function findPolyphase(taps: readonly Taps[]): Polyphase | undefined {
  for (let period = 1; period <= Math.min(MAX_PHASES, taps.length / 2); period++) {
    const stride = taps[period].first - taps[0].first;
    if (stride < 1 || !taps.slice(period).every((later, i) => isShifted(taps[i], later, stride))) continue;
    const cycle = taps.slice(0, period);
    const first = Math.min(...cycle.map((phase) => phase.first));
    const width = Math.max(...cycle.map((phase) => phase.first + phase.weights.length)) - first;
    const phases = cycle.map((phase) => Array.from({ length: width }, (_, i) => weightOf(phase, first + i)));
    return { first, stride, width, phases };
  }
  return undefined;
}

function weightOf({ first, weights }: Taps, position: number): number {
  return weights[position - first] ?? 0;
}

/** Weights sum to 1, so those of `later` that this does not look at are 0. */
function isShifted(taps: Taps, later: Taps, stride: number): boolean {
  return taps.weights.every(
    (weight, i) => Math.abs(weight - weightOf(later, taps.first + i + stride)) < WEIGHT_TOLERANCE,
  );
}

/** Repeats the edges, computes every phase as a channel, then moves the phases out into space. */
function convolve(node: SourceNode, x: Value, patterns: readonly Polyphase[], shape: Shape): Value {
  const [batch, channels] = x.shape;
  const counts = patterns.map(({ phases }) => phases.length);
  const steps = counts.map((count, i) => Math.ceil(shape[i + 2] / count));
  const reads = patterns.map(({ first, stride, width }, i) =>
    new Int32Array((steps[i] - 1) * stride + width).map((_, at) => clamp(first + at, 0, x.shape[i + 2] - 1)),
  );
  const padded = node.emit(
    { kind: 'select', indices: [identityMap(batch), identityMap(channels), ...reads], fill: 0 },
    x,
  );

  const filters = patterns.reduce(outerProduct, [[1]]).flat();
  const filterShape = [channels * elementCount(counts), 1, ...patterns.map(({ width }) => width)];
  checkShape(filterShape);
  const weights = tensor(x.type, filterShape, Array.from({ length: channels }, () => filters).flat());
  const none = patterns.map(() => 0);
  const strides = patterns.map(({ stride }) => stride);
  const sliding = { strides, dilations: patterns.map(() => 1), padsBefore: none, padsAfter: none };
  const phases = node.emit({ kind: 'conv', groups: channels, ...sliding }, padded, node.constant(weights));

  const permutation = [0, 1, ...patterns.flatMap((_, i) => [2 + patterns.length + i, 2 + i])];
  const woven = node.emit(
    { kind: 'transpose', permutation },
    node.reshape(phases, [batch, channels, ...counts, ...steps]),
  );
  const whole = node.reshape(woven, [batch, channels, ...steps.map((step, i) => step * counts[i])]);
  return shape.reduce((y, size, axis) => (y.shape[axis] > size ? node.pick(y, axis, identityMap(size)) : y), whole);
}

function outerProduct(filters: number[][], { phases }: Polyphase): number[][] {
  return filters.flatMap((filter) => phases.map((phase) => filter.flatMap((a) => phase.map((b) => a * b))));
}

/** Any taps at all, as a matrix from the axis to its resized self. */
function multiply(node: SourceNode, x: Value, axis: number, taps: readonly Taps[]): Value {
  const size = x.shape[axis];
  checkShape([size, taps.length]);
  const matrix = zeros(x.type, [size, taps.length]);
  for (const [column, { first, weights }] of taps.entries()) {
    for (const [i, weight] of weights.entries())
      matrix.data[clamp(first + i, 0, size - 1) * taps.length + column] += weight;
  }
  const last = x.shape.length - 1;
  const swap = { kind: 'transpose', permutation: [...x.shape.keys()].with(axis, last).with(last, axis) } as const;
  return node.emit(swap, node.emit({ kind: 'matmul' }, node.emit(swap, x), node.constant(matrix)));
}
