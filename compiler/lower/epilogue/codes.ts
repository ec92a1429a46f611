import type { Range } from '../../graph/tensor.ts';
import { clamp, type Rounding, round } from '../../rounding.ts';
import { at, type Periodic } from '../periodic.ts';

/** The last part of a quantizer, from real numbers to stored codes: `clamp(round(x) + zeroPoint, min, max)`. */
export interface Codes extends Range {
  readonly rounding: Rounding;
  readonly zeroPoint: Periodic;
}

export function codeOf(codes: Codes, x: number, channel: number): number {
  if (Number.isNaN(x)) return codes.min;
  return clamp(round(x, codes.rounding) + at(codes.zeroPoint, channel), codes.min, codes.max);
}

export function roundsToNearest({ rounding }: Codes): boolean {
  return rounding.startsWith('half-');
}
