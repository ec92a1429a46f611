import { gatherStrided } from '../broadcast.ts';
import type { Concat, Select, Transpose } from '../operations.ts';
import { elementCount, rowMajorStrides, type Shape, type Tensor, zeros } from '../tensor.ts';

export function transpose({ permutation }: Transpose, x: Tensor, shape: Shape): Tensor {
  const strides = rowMajorStrides(x.shape);
  const permuted = permutation.map((axis) => strides[axis]);
  return gatherStrided(x, shape, permuted);
}

export function select({ indices, fill }: Select, x: Tensor, shape: Shape): Tensor {
  let offsets = new Int32Array(1);
  for (const [axis, positions] of indices.entries()) {
    const next = new Int32Array(offsets.length * positions.length);
    let i = 0;
    for (const offset of offsets) {
      for (const position of positions) next[i++] = offset < 0 || position < 0 ? -1 : offset * x.shape[axis] + position;
    }
    offsets = next;
  }
  const result = zeros(x.type, shape);
  for (let i = 0; i < offsets.length; i++) result.data[i] = offsets[i] < 0 ? fill : x.data[offsets[i]];
  return result;
}

export function concat({ axis }: Concat, parts: readonly Tensor[], shape: Shape): Tensor {
  const result = zeros(parts[0].type, shape);
  const rows = elementCount(shape.slice(0, axis));
  const rowLength = elementCount(shape.slice(axis));
  let start = 0;
  for (const part of parts) {
    const length = elementCount(part.shape.slice(axis));
    for (let row = 0; row < rows; row++) {
      for (let i = 0; i < length; i++) result.data[row * rowLength + start + i] = part.data[row * length + i];
    }
    start += length;
  }
  return result;
}
