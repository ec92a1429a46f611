/** Symmetric weights, with a scale for each filter. */
import { structureOf } from '../encodings/few-levels.ts';
import { type Filters, positionAlong, shapeAlong, slicesAlong } from '../graph/filters.ts';
import { rangeOf, type Tensor, tensor, zeros } from '../graph/tensor.ts';
import { gridStep } from '../lower/weights.ts';
import { magnitude } from '../program/arithmetic.ts';
import { clamp, round } from '../rounding.ts';
import { powerOfTwoAbove, SMALLEST_SCALE } from './grid.ts';
import type { Settings } from './options.ts';
import { octavThreshold } from './ranges/octav.ts';

export interface Coded {
  readonly codes: Tensor;
  /** Broadcasts against the codes. */
  readonly scale: Tensor;
}

/** What uint8 weights less their zero point can reach. */
export const LARGEST_BYTE_CODE = 255;

/** Whether the weights lie on a grid, take few levels or are sums of sign planes. */
export function isQuantized(weights: Filters, largestCode = LARGEST_BYTE_CODE): boolean {
  const liesOnGrid = (filter: Float64Array): boolean => gridStep(filter, largestCode) !== undefined;
  return slicesAlong(weights.tensor, weights.axis).every(liesOnGrid) || structureOf(weights) !== undefined;
}

/** One bit gives codes of ±1. `leastScales` holds a lower bound for each filter's scale. */
export function quantizeWeights(
  { tensor: weights, axis }: Filters,
  settings: Settings,
  leastScales: ArrayLike<number> = [],
): Coded {
  const { weightBits, pow2 } = settings;
  const scales = slicesAlong(weights, axis).map((filter, i) => {
    const least = Math.max(leastScales[i] ?? 0, SMALLEST_SCALE);
    const scale = Math.max(idealScale(filter, settings), least);
    if (!pow2) return Math.fround(scale);
    const above = powerOfTwoAbove(scale);
    const errorAt = (candidate: number): number => squaredError(filter, candidate, weightBits);
    return settings.ranges === 'octav' && above / 2 >= least && errorAt(above / 2) < errorAt(above) ? above / 2 : above;
  });
  const codes = zeros(weightBits > 8 ? 'int16' : 'int8', weights.shape);
  const filterOf = positionAlong(weights.shape, axis);
  for (let i = 0; i < codes.data.length; i++) codes.data[i] = codeOf(weights.data[i], scales[filterOf(i)], weightBits);
  return { codes, scale: tensor('float32', shapeAlong(weights.shape, axis), scales) };
}

/** A filter has too few values for a histogram, so `kl-j` takes their maximum, as TQT does. */
function idealScale(filter: Float64Array, { weightBits, ranges }: Settings): number {
  if (weightBits === 1) return filter.reduce((sum, weight) => sum + Math.abs(weight), 0) / filter.length;
  const steps = largestCode(weightBits);
  return (ranges === 'octav' ? octavThreshold(filter, steps) : magnitude(rangeOf(filter))) / steps;
}

function largestCode(bits: number): number {
  return 2 ** (bits - 1) - 1;
}

function codeOf(weight: number, scale: number, bits: number): number {
  if (bits === 1) return weight < 0 ? -1 : 1;
  const limit = largestCode(bits);
  return clamp(round(weight / scale, 'half-even'), -limit, limit);
}

function squaredError(filter: Float64Array, scale: number, bits: number): number {
  return filter.reduce((sum, weight) => sum + (codeOf(weight, scale, bits) * scale - weight) ** 2, 0);
}
