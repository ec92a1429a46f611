import { broadcastStrides, stridedOffsets } from '../broadcast.ts';
import type { Reduce, Softmax } from '../operations.ts';
import { elementCount, type Shape, type Tensor, zeros } from '../tensor.ts';
import { convert } from './elementwise.ts';

interface Reducer {
  readonly start: number;
  readonly combine: (total: number, x: number) => number;
}

const SUM: Reducer = { start: 0, combine: (total, x) => total + x };

const REDUCERS: Readonly<Record<Reduce['fn'], Reducer>> = {
  sum: SUM,
  mean: SUM,
  max: { start: -Infinity, combine: Math.max },
  min: { start: Infinity, combine: Math.min },
};

export function reduce({ fn }: Reduce, x: Tensor, shape: Shape): Tensor {
  const { start, combine } = REDUCERS[fn];
  const totals = new Float64Array(elementCount(shape)).fill(start);
  const targets = stridedOffsets(x.shape, broadcastStrides(shape, x.shape));
  for (let i = 0; i < targets.length; i++) totals[targets[i]] = combine(totals[targets[i]], x.data[i]);
  if (fn === 'mean') for (let i = 0; i < totals.length; i++) totals[i] /= targets.length / totals.length;
  return convert({ type: 'float64', shape, data: totals }, x.type);
}

export function softmax({ axis, log }: Softmax, x: Tensor): Tensor {
  const result = zeros(x.type, x.shape);
  const length = x.shape[axis];
  const stride = elementCount(x.shape.slice(axis + 1));
  const powers = new Float64Array(length);
  for (let block = 0; block < x.data.length; block += length * stride) {
    for (let first = block; first < block + stride; first++) {
      let max = -Infinity;
      for (let i = 0; i < length; i++) max = Math.max(max, x.data[first + i * stride]);
      let sum = 0;
      for (let i = 0; i < length; i++) {
        powers[i] = Math.exp(x.data[first + i * stride] - max);
        sum += powers[i];
      }
      for (let i = 0; i < length; i++) {
        result.data[first + i * stride] = log ? x.data[first + i * stride] - max - Math.log(sum) : powers[i] / sum;
      }
    }
  }
  return result;
}
