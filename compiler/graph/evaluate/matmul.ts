import { broadcastShapes, broadcastStrides, stridedOffsets } from '../broadcast.ts';
import { type Shape, type Tensor, zeros } from '../tensor.ts';

export function matMul(a: Tensor, b: Tensor, shape: Shape): Tensor {
  const rows = a.shape.at(-2) ?? 1;
  const depth = a.shape[a.shape.length - 1];
  const columns = b.shape.length > 1 ? b.shape[b.shape.length - 1] : 1;
  const batch = broadcastShapes(a.shape.slice(0, -2), b.shape.slice(0, -2));
  const matricesA = stridedOffsets(batch, broadcastStrides(a.shape.slice(0, -2), batch));
  const matricesB = stridedOffsets(batch, broadcastStrides(b.shape.slice(0, -2), batch));

  const result = zeros(a.type, shape);
  const sums = new Float64Array(columns);
  const right = b.data;
  for (let matrix = 0; matrix < matricesA.length; matrix++) {
    for (let row = 0; row < rows; row++) {
      const rowA = (matricesA[matrix] * rows + row) * depth;
      sums.fill(0);
      for (let k = 0; k < depth; k++) {
        const factor = a.data[rowA + k];
        const rowB = (matricesB[matrix] * depth + k) * columns;
        for (let column = 0; column < columns; column++) sums[column] += factor * right[rowB + column];
      }
      result.data.set(sums, (matrix * rows + row) * columns);
    }
  }
  return result;
}
