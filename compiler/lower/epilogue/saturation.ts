/** Cuts off the accumulator values that saturate anyway, which leaves the rest room for a full multiplier. */
import { QcError } from '../../errors.ts';
import { ELEMENT_TYPES, type Range } from '../../graph/tensor.ts';
import { clamp } from '../../rounding.ts';
import type { Line } from '../steps.ts';

export interface Channel {
  readonly line: Line;
  readonly range: Range;
  readonly zeroPoint: number;
}

/** Leaves room for rounding. */
const LARGEST_RESULT = ELEMENT_TYPES.int32.max - 1;

/** A channel that gives the same codes within `limits`, and no result past int32 before they are clamped. */
export function unsaturated(steep: Channel, limits: Range): Channel {
  if (steep.line.slope === 0) return { ...steep, range: { min: steep.range.min, max: steep.range.min } };
  const channel = flattened(steep, limits);
  const wanted = inputsAt(channel, limits.min - 1, limits.max + 1);
  // Codes of 32 bits stop at the last input that fits, less than one slope short of their limit.
  const safe = inputsAt(channel, -LARGEST_RESULT, LARGEST_RESULT);
  const [lowest, highest] = [Math.ceil(safe.min), Math.floor(safe.max)];
  const { range } = channel;
  if (!(Math.max(lowest, range.min) <= Math.min(highest, range.max))) {
    throw new QcError("A layer's results all lie beyond 32 bits. Check the scales of its quantizers.");
  }
  const confined = (x: number): number => clamp(clamp(x, lowest, highest), range.min, range.max);
  return { ...channel, range: { min: confined(Math.floor(wanted.min)), max: confined(Math.ceil(wanted.max)) } };
}

function inputsAt({ line, zeroPoint }: Channel, ...codes: number[]): Range {
  const ends = codes.map((code) => (code - zeroPoint - line.intercept) / line.slope);
  return { min: Math.min(...ends), max: Math.max(...ends) };
}

/** Where one step of the input crosses all codes, at most one input escapes saturation, and a milder slope will do. */
function flattened(channel: Channel, limits: Range): Channel {
  const { line, range, zeroPoint } = channel;
  const steepest = 2 ** Math.ceil(Math.log2(limits.max - limits.min + 2));
  if (Math.abs(line.slope) <= steepest) return channel;
  const pivot = clamp(Math.round(inputsAt(channel, (limits.min + limits.max) / 2).min), range.min, range.max);
  const value = clamp(line.slope * pivot + line.intercept, limits.min - 1 - zeroPoint, limits.max + 1 - zeroPoint);
  const slope = Math.sign(line.slope) * steepest;
  return { ...channel, line: { ...line, slope, intercept: value - slope * pivot } };
}
