import type { Range } from '../../graph/tensor.ts';
import type { RangeMethod } from '../options.ts';
import type { Histogram } from './histogram.ts';
import { klJThreshold } from './kl-j.ts';
import { octavThreshold } from './octav.ts';

const THRESHOLDS: Readonly<Record<RangeMethod, (histogram: Histogram, steps: number) => number>> = {
  'min-max': (histogram) => histogram.largest,
  'kl-j': klJThreshold,
  octav: (histogram, steps) => octavThreshold(histogram.magnitudes(), steps, histogram.counts),
};

/** The part of the observed range that a grid of `bits` should cover. It includes zero. */
export function chooseRange(histogram: Histogram, method: RangeMethod, bits: number): Range {
  const { range, largest } = histogram;
  if (largest === 0) return range;
  const stepsOnLongerSide = ((2 ** bits - 1) * largest) / (range.max - range.min);
  const threshold = THRESHOLDS[method](histogram, stepsOnLongerSide);
  return { min: Math.max(range.min, -threshold), max: Math.min(range.max, threshold) };
}
