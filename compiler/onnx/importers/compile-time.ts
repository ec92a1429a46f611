/** Operators that exporters use to work out shapes and masks. All but one take constants only, and never reach the graph. */
import { QcError } from '../../errors.ts';
import { broadcastShapes, broadcastStrides, broadcastTo, stridedOffsets } from '../../graph/broadcast.ts';
import type { Value } from '../../graph/graph.ts';
import {
  type ElementType,
  elementCount,
  formatShape,
  isFloat,
  rowMajorStrides,
  sameShape,
  type Tensor,
  zeros,
} from '../../graph/tensor.ts';
import { quoted } from '../../text.ts';
import { checkShape } from '../refusal.ts';
import type { Importer, Importers, SourceNode } from '../source-node.ts';
import { reduction } from './reductions.ts';

type Combine = (a: number, b: number) => number;

export const COMPILE_TIME: Importers = {
  And: { 7: predicate((a, b) => a !== 0 && b !== 0) },
  Equal: { 7: predicate((a, b) => a === b) },
  Greater: { 7: predicate((a, b) => a > b) },
  GreaterOrEqual: greaterOrEqual,
  Less: { 7: predicate((a, b) => a < b) },
  LessOrEqual: predicate((a, b) => a <= b),
  Mod: mod,
  Not: (node) => elementwise(node, 1, 'bool', (a) => Number(a === 0)),
  Or: { 7: predicate((a, b) => a !== 0 || b !== 0) },
  Range: range,
  ReduceProd: reduction(product),
  ScatterND: scatter,
  Where: (node) => elementwise(node, 3, node.input(1).type, (condition, a, b) => (condition ? a : b)),
  Xor: { 7: predicate((a, b) => a !== b) },
};

const SCATTERS = {
  none: (_, update) => update,
  add: (a, b) => a + b,
  mul: (a, b) => a * b,
  max: Math.max,
  min: Math.min,
} as const satisfies Record<string, Combine>;

function operand(node: SourceNode, index: number): Tensor {
  const { constant, name } = node.input(index);
  if (constant) return constant;
  throw new QcError(
    `its input ${quoted(name)} is computed at run time, and qc has this operator for constants only. ` +
      'Replace it, or export the model without it and do that work in your own code.',
  );
}

function elementwise(node: SourceNode, count: number, type: ElementType, fn: (...values: number[]) => number): Value {
  const operands = Array.from({ length: count }, (_, index) => operand(node, index));
  const shape = operands.map((each) => each.shape).reduce(broadcastShapes);
  checkShape(shape);
  const spread = operands.map((each) => broadcastTo(each, shape).data);
  const result = zeros(type, shape);
  for (let i = 0; i < result.data.length; i++) result.data[i] = fn(...spread.map((data) => data[i]));
  return node.constant(result);
}

function predicate(holds: (a: number, b: number) => boolean): Importer {
  return (node) => elementwise(node, 2, 'bool', (a, b) => Number(holds(a, b)));
}

/** A float activation may meet a constant, as this is how standard ONNX writes a threshold quantizer. */
function greaterOrEqual(node: SourceNode): Value {
  const [x, bound] = [node.input(0), node.input(1)];
  if (x.constant || !bound.constant || !isFloat(x.type)) return elementwise(node, 2, 'bool', (a, b) => Number(a >= b));
  const atZero = { kind: 'threshold', thresholds: zeros('float32', [1, 1]), axis: 0 } as const;
  return node.emit({ kind: 'cast', type: 'bool' }, node.emit(atZero, node.binary('sub', x, bound)));
}

/** The remainder has the dividend's sign with `fmod`, and otherwise the divisor's. */
function mod(node: SourceNode): Value {
  if (operand(node, 1).data.includes(0)) throw new QcError('it divides by zero');
  const remainder: Combine = node.attributes.flag('fmod') ? (a, b) => a % b : (a, b) => ((a % b) + b) % b;
  return elementwise(node, 2, node.input(0).type, remainder);
}

function range(node: SourceNode): Value {
  const [start, limit, delta] = [0, 1, 2].map((index) => operand(node, index).data[0]);
  const count = Math.ceil((limit - start) / delta);
  if (!Number.isFinite(count)) throw new QcError(`it cannot count from ${start} to ${limit} in steps of ${delta}`);
  const shape = [Math.max(count, 0)];
  checkShape(shape);
  const result = zeros(node.input(0).type, shape);
  for (let i = 0; i < count; i++) result.data[i] = start + i * delta;
  return node.constant(result);
}

function product(node: SourceNode, axes: readonly number[]): Value {
  const x = operand(node, 0);
  const shape = x.shape.map((size, axis) => (axes.includes(axis) ? 1 : size));
  const result = zeros(x.type, shape);
  result.data.fill(1);
  for (const [i, target] of stridedOffsets(x.shape, broadcastStrides(shape, x.shape)).entries()) {
    result.data[target] *= x.data[i];
  }
  return node.constant(result);
}

/** Each row of the indices names a slice of the data, which meets one slice of the updates. */
function scatter(node: SourceNode): Value {
  const [x, indices, updates] = [0, 1, 2].map((index) => operand(node, index));
  const combine: Combine = SCATTERS[node.attributes.choice('reduction', ['none', 'add', 'mul', 'max', 'min'])];
  const depth = indices.shape.at(-1) ?? Infinity;
  const [rows, slice] = [indices.shape.slice(0, -1), x.shape.slice(depth)];
  if (depth > x.shape.length || !sameShape(updates.shape, [...rows, ...slice])) {
    const [data, at, given] = [x, indices, updates].map(({ shape }) => formatShape(shape));
    throw new QcError(`indices of shape ${at} and updates of shape ${given} do not fit data of shape ${data}`);
  }
  const strides = rowMajorStrides(x.shape);
  const length = elementCount(slice);
  const data = x.data.slice();
  for (let row = 0; row < elementCount(rows); row++) {
    const first = x.shape.slice(0, depth).reduce((offset, size, axis) => {
      const index = indices.data[row * depth + axis];
      if (index < -size || index >= size) throw new QcError(`index ${index} is outside an axis of ${size} elements`);
      return offset + ((index + size) % size) * strides[axis];
    }, 0);
    for (let i = 0; i < length; i++) data[first + i] = combine(data[first + i], updates.data[row * length + i]);
  }
  return node.constant({ ...x, data });
}
