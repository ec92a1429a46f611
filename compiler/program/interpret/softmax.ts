import { rangeOf, type TensorData } from '../../graph/tensor.ts';
import { productShift } from '../arithmetic.ts';
import type { SoftmaxLayer } from '../program.ts';
import type { Store } from './store.ts';

export function runSoftmax(layer: SoftmaxLayer, input: TensorData, store: Store): void {
  for (let start = 0; start < input.length; start += layer.classes) {
    const row = input.subarray(start, start + layer.classes);
    const { max } = rangeOf(row);
    const powers = Array.from(row, (x) => exponential(layer, max - x));
    const total = powers.reduce((sum, power) => sum + (power >> layer.sumShift), 0);
    const reciprocal = Number((1n << BigInt(60 - layer.sumShift)) / BigInt(total));
    for (const [index, power] of powers.entries()) store(start + index, productShift(power, reciprocal, 30), index);
  }
}

function exponential(layer: SoftmaxLayer, distance: number): number {
  let power = 2 ** 30;
  let digits = distance;
  for (const table of layer.exponentials) {
    power = productShift(power, table[digits % 16], 30);
    digits = Math.floor(digits / 16);
  }
  return digits === 0 ? power : 0;
}
