/** NumPy's broadcasting, and the index arithmetic that element-wise and movement operators share. */
import { QcError } from '../errors.ts';
import { elementCount, formatShape, rowMajorStrides, type Shape, type Tensor, zeros } from './tensor.ts';

export function broadcastShapes(a: Shape, b: Shape): number[] {
  const rank = Math.max(a.length, b.length);
  return Array.from({ length: rank }, (_, axis) => {
    const sizeA = a[axis - rank + a.length] ?? 1;
    const sizeB = b[axis - rank + b.length] ?? 1;
    if (sizeA === sizeB || sizeB === 1) return sizeA;
    if (sizeA === 1) return sizeB;
    throw new QcError(`shapes ${formatShape(a)} and ${formatShape(b)} do not broadcast`);
  });
}

export function broadcastsTo(shape: Shape, toShape: Shape): boolean {
  const extra = toShape.length - shape.length;
  return extra >= 0 && shape.every((size, axis) => size === 1 || size === toShape[axis + extra]);
}

/** One stride per axis of `toShape`, 0 where `shape` has size 1 or no such axis. */
export function broadcastStrides(shape: Shape, toShape: Shape): number[] {
  const extra = toShape.length - shape.length;
  const strides = rowMajorStrides(shape);
  return toShape.map((_, axis) => (axis < extra || shape[axis - extra] === 1 ? 0 : strides[axis - extra]));
}

/** The offset `index · strides` of every index of `shape`, in row-major order. */
export function stridedOffsets(shape: Shape, strides: readonly number[]): Int32Array {
  const offsets = new Int32Array(elementCount(shape));
  if (offsets.length === 0) return offsets;
  let filled = 1;
  for (let axis = shape.length - 1; axis >= 0; axis--) {
    const end = filled * shape[axis];
    const stride = strides[axis];
    for (let i = filled; i < end; i++) offsets[i] = offsets[i - filled] + stride;
    filled = end;
  }
  return offsets;
}

/** Reads `source` as a tensor of `shape` with the given strides. */
export function gatherStrided(source: Tensor, shape: Shape, strides: readonly number[]): Tensor {
  const result = zeros(source.type, shape);
  const offsets = stridedOffsets(shape, strides);
  const from = source.data;
  const to = result.data;
  for (let i = 0; i < offsets.length; i++) to[i] = from[offsets[i]];
  return result;
}

/** Shares the source's data where nothing repeats. */
export function broadcastTo(source: Tensor, shape: Shape): Tensor {
  if (source.data.length === elementCount(shape)) return { ...source, shape };
  if (source.data.length !== 1) return gatherStrided(source, shape, broadcastStrides(source.shape, shape));
  const result = zeros(source.type, shape);
  result.data.fill(source.data[0]);
  return result;
}
