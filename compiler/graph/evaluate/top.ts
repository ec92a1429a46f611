import type { Top } from '../operations.ts';
import { elementCount, type Shape, type Tensor, zeros } from '../tensor.ts';

/** The indices of the keys, largest key first. A NaN counts as minus infinity. */
export function ranking(keys: readonly number[], ties: Top['ties']): number[] {
  const ordered = keys.map((key) => (Number.isNaN(key) ? -Infinity : key));
  return [...keys.keys()].sort((a, b) => ordered[b] - ordered[a] || (ties === 'first' ? a - b : b - a));
}

export function top({ fn, axis, count, ties, yields }: Top, x: Tensor, shape: Shape): Tensor {
  const result = zeros(yields === 'indices' ? 'int64' : x.type, shape);
  const length = x.shape[axis];
  const stride = elementCount(x.shape.slice(axis + 1));
  for (let block = 0; block < elementCount(x.shape.slice(0, axis)); block++) {
    for (let lane = 0; lane < stride; lane++) {
      const row = Array.from({ length }, (_, i) => x.data[(block * length + i) * stride + lane]);
      const best = ranking(fn === 'max' ? row : row.map((value) => -value), ties).slice(0, count);
      for (const [place, index] of best.entries()) {
        result.data[(block * count + place) * stride + lane] = yields === 'indices' ? index : row[index];
      }
    }
  }
  return result;
}
