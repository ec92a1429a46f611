/** How close one set of outputs is to another. */
import type { Tensor } from '../graph/tensor.ts';

/** `‖actual − expected‖ / ‖expected − mean(expected)‖`, which a zero point does not change. */
export function relativeError(actual: ArrayLike<number>, expected: ArrayLike<number>): number {
  let mean = 0;
  for (let i = 0; i < expected.length; i++) mean += expected[i] / expected.length;
  let error = 0;
  let spread = 0;
  for (let i = 0; i < expected.length; i++) {
    error += (actual[i] - expected[i]) ** 2;
    spread += (expected[i] - mean) ** 2;
  }
  return error === 0 ? 0 : Math.sqrt(error / spread);
}

export function shareEqual(a: ArrayLike<number>, b: ArrayLike<number>): number {
  let equal = 0;
  for (let i = 0; i < a.length; i++) if (a[i] === b[i]) equal++;
  return equal / a.length;
}

/** For each of `samples` rows, the first class with the highest score. A row of one integer is already a class. */
export function topClasses({ data, type }: Tensor, samples: number): number[] {
  const classes = data.length / samples;
  return Array.from({ length: samples }, (_, sample) => {
    const scores = data.subarray(sample * classes, (sample + 1) * classes);
    if (classes === 1 && (type === 'int64' || type === 'int32')) return scores[0];
    let top = 0;
    for (let i = 1; i < classes; i++) if (scores[i] > scores[top]) top = i;
    return top;
  });
}
