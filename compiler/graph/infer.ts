/** Output types and shapes. A misfit throws a clause, to which the caller adds the node's name and the remedy. */
import { invariant, QcError } from '../errors.ts';
import { broadcastShapes, broadcastsTo } from './broadcast.ts';
import type { Conv, Operation, Pool, Select, Sliding } from './operations.ts';
import { recurrentShape } from './recurrent.ts';
import { type ElementType, elementCount, formatShape, type Shape, type Tensor } from './tensor.ts';

export interface TensorType {
  readonly type: ElementType;
  readonly shape: Shape;
}

export function inferOutput(op: Operation, inputs: readonly TensorType[]): TensorType {
  const [fewest, most] = inputCounts(op);
  invariant(inputs.length >= fewest && inputs.length <= most, `${op.kind} cannot take ${inputs.length} inputs`);
  const shapes = inputs.map((input) => input.shape);
  return { type: outputType(op, inputs), shape: outputShape(op, shapes) };
}

function inputCounts(op: Operation): [number, number] {
  if (op.kind === 'conv') return [2, 3];
  if (op.kind === 'batch-norm') return [5, 5];
  if (op.kind === 'recurrent') return op.cell === 'lstm' ? [7, 7] : [5, 5];
  if (op.kind === 'concat') return [1, Infinity];
  return op.kind === 'matmul' || op.kind === 'binary' ? [2, 2] : [1, 1];
}

function outputType(op: Operation, inputs: readonly TensorType[]): ElementType {
  if (op.kind === 'cast' || op.kind === 'quantize') return op.type;
  if (op.kind === 'dequantize') return 'float32';
  if (op.kind === 'threshold') return 'int32';
  if (op.kind === 'lookup') return op.table.type;
  if (op.kind === 'top' && op.yields === 'indices') return 'int64';
  const { type } = inputs[0];
  const other = inputs.find((input) => input.type !== type);
  if (other && op.kind !== 'binary' && op.kind !== 'batch-norm')
    throw new QcError(`its inputs mix the types ${type} and ${other.type}`);
  return type;
}

function outputShape(op: Operation, shapes: readonly Shape[]): Shape {
  const [x] = shapes;
  switch (op.kind) {
    case 'conv':
      return convShape(op, x, shapes[1], shapes.at(2));
    case 'matmul':
      return matMulShape(x, shapes[1]);
    case 'pool':
      return poolShape(op, x);
    case 'reduce':
      for (const axis of op.axes) checkAxis(axis, x);
      return x.map((size, axis) => (op.axes.includes(axis) ? 1 : size));
    case 'binary':
      return broadcastShapes(x, shapes[1]);
    case 'batch-norm':
      return perChannelShape('parameters', x, 1, shapes.slice(1).map(elementCount));
    case 'threshold':
      return op.thresholds.shape[0] === 1 ? x : perChannelShape('thresholds', x, op.axis, [op.thresholds.shape[0]]);
    case 'lookup':
    case 'unary':
    case 'clip':
    case 'cast':
      return x;
    case 'softmax':
      checkAxis(op.axis, x);
      return x;
    case 'recurrent':
      return recurrentShape(op, shapes);
    case 'top':
      checkAxis(op.axis, x);
      if (op.count < 0 || op.count > x[op.axis]) throw new QcError(`it picks ${op.count} of ${x[op.axis]} elements`);
      return x.with(op.axis, op.count);
    case 'quantize':
      return quantizerShape(x, { scale: op.scale, offset: op.offset, 'zero point': op.zeroPoint });
    case 'dequantize':
      return quantizerShape(x, { scale: op.scale, 'zero point': op.zeroPoint });
    case 'reshape':
      return reshapedShape(x, op.shape);
    case 'transpose':
      return transposedShape(x, op.permutation);
    case 'select':
      return selectedShape(op, x);
    case 'concat':
      return concatShape(shapes, op.axis);
  }
}

function checkAxis(axis: number, shape: Shape): void {
  if (shape[axis] === undefined) throw new QcError(`a tensor of shape ${formatShape(shape)} has no axis ${axis}`);
}

function perChannelShape(what: string, x: Shape, axis: number, counts: readonly number[]): Shape {
  checkAxis(axis, x);
  const misfit = counts.find((count) => count !== x[axis]);
  if (misfit !== undefined) throw new QcError(`it has ${what} for ${misfit} channels, but the input has ${x[axis]}`);
  return x;
}

function convShape(op: Conv, x: Shape, weights: Shape, bias: Shape | undefined): Shape {
  if (x.length < 3 || weights.length !== x.length) {
    throw new QcError(`weights of shape ${formatShape(weights)} do not fit an input of shape ${formatShape(x)}`);
  }
  const [filters, groupChannels, ...kernel] = weights;
  if (op.groups < 1 || filters % op.groups !== 0) {
    throw new QcError(`${filters} output channels do not divide into ${op.groups} groups`);
  }
  if (groupChannels * op.groups !== x[1]) {
    throw new QcError(`the weights expect ${groupChannels * op.groups} input channels, but the input has ${x[1]}`);
  }
  if (bias && (bias.length !== 1 || bias[0] !== filters)) {
    throw new QcError(`a bias of shape ${formatShape(bias)} does not fit ${filters} output channels`);
  }
  return [x[0], filters, ...windowCounts(x.slice(2), kernel, op, false)];
}

function poolShape(op: Pool, x: Shape): Shape {
  if (x.length < 3) throw new QcError(`an input of shape ${formatShape(x)} has no spatial axis to pool`);
  return [x[0], x[1], ...windowCounts(x.slice(2), op.kernel, op, op.ceilMode)];
}

function windowCounts(spatial: Shape, kernel: Shape, sliding: Sliding, ceilMode: boolean): number[] {
  const { strides, dilations, padsBefore, padsAfter } = sliding;
  checkPerAxis('kernel sizes', kernel, spatial.length, 1);
  checkPerAxis('strides', strides, spatial.length, 1);
  checkPerAxis('dilations', dilations, spatial.length, 1);
  checkPerAxis('leading pads', padsBefore, spatial.length, 0);
  checkPerAxis('trailing pads', padsAfter, spatial.length, 0);
  return spatial.map((size, axis) => {
    const reach = (kernel[axis] - 1) * dilations[axis] + 1;
    const padded = padsBefore[axis] + size + padsAfter[axis];
    const count = (ceilMode ? Math.ceil : Math.floor)((padded - reach) / strides[axis]) + 1;
    if (count < 1) throw new QcError(`a window of ${reach} cells does not fit a padded input of ${padded}`);
    const lastStartsPastInput = (count - 1) * strides[axis] >= padsBefore[axis] + size;
    return ceilMode && lastStartsPastInput ? count - 1 : count;
  });
}

function checkPerAxis(what: string, values: readonly number[], axes: number, least: number): void {
  if (values.length !== axes) throw new QcError(`it has ${values.length} ${what} for ${axes} spatial axes`);
  if (values.every((value) => Number.isInteger(value) && value >= least)) return;
  throw new QcError(`its ${what} (${values.join(', ')}) must be whole numbers of at least ${least}`);
}

function matMulShape(a: Shape, b: Shape): Shape {
  if (a.length === 0 || b.length === 0 || a.at(-1) !== b[Math.max(b.length - 2, 0)]) {
    throw new QcError(`matrices of shapes ${formatShape(a)} and ${formatShape(b)} cannot be multiplied`);
  }
  const columns = b.length > 1 ? b.slice(-1) : [];
  return [...broadcastShapes(a.slice(0, -2), b.slice(0, -2)), ...a.slice(-2, -1), ...columns];
}

function quantizerShape(x: Shape, parameters: Readonly<Record<string, Tensor>>): Shape {
  for (const [what, { shape }] of Object.entries(parameters)) {
    if (broadcastsTo(shape, x)) continue;
    throw new QcError(`its ${what} of shape ${formatShape(shape)} does not fit an input of shape ${formatShape(x)}`);
  }
  return x;
}

function reshapedShape(x: Shape, shape: Shape): Shape {
  if (shape.every((size) => Number.isInteger(size) && size >= 0) && elementCount(shape) === elementCount(x)) {
    return shape;
  }
  throw new QcError(`a tensor of shape ${formatShape(x)} cannot take the shape ${formatShape(shape)}`);
}

function transposedShape(x: Shape, permutation: readonly number[]): Shape {
  if (permutation.length !== x.length || !x.every((_, axis) => permutation.includes(axis))) {
    throw new QcError(`(${permutation.join(', ')}) is no permutation of the axes of shape ${formatShape(x)}`);
  }
  return permutation.map((axis) => x[axis]);
}

function selectedShape({ indices }: Select, x: Shape): Shape {
  invariant(indices.length === x.length, 'select needs one index list per axis');
  return indices.map((positions, axis) => {
    const stray = positions.find((position) => position < -1 || position >= x[axis]);
    if (stray !== undefined) throw new QcError(`index ${stray} is outside axis ${axis} of shape ${formatShape(x)}`);
    return positions.length;
  });
}

function concatShape(shapes: readonly Shape[], axis: number): Shape {
  const [first] = shapes;
  checkAxis(axis, first);
  let total = 0;
  for (const shape of shapes) {
    if (shape.length !== first.length || shape.some((size, i) => i !== axis && size !== first[i])) {
      throw new QcError(`shapes ${formatShape(first)} and ${formatShape(shape)} cannot be joined on axis ${axis}`);
    }
    total += shape[axis];
  }
  return first.with(axis, total);
}
