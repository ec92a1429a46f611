/** The constants of the float32 exponential, which the interpreter and the kernels both follow step by step. */
import { clamp, round } from '../rounding.ts';

/** Inputs are clamped to this, so that results and their reciprocals stay normal numbers. */
export const EXP_LIMIT = 80;
export const LOG2_E = Math.fround(Math.LOG2E);
/** ln 2 in two parts. The first has so few bits that its product with an exponent is exact. */
export const LN2_PARTS = [355 / 512, Math.fround(Math.LN2 - 355 / 512)] as const;
/** Taylor's coefficients, highest first: enough for float32 within ±ln 2 / 2. */
export const EXP_SERIES = [5040, 720, 120, 24, 6, 2, 1, 1].map((factorial) => Math.fround(1 / factorial));

export function exponential(x: number): number {
  const { fround } = Math;
  const bounded = Number.isNaN(x) ? -EXP_LIMIT : clamp(x, -EXP_LIMIT, EXP_LIMIT);
  const exponent = round(fround(bounded * LOG2_E), 'half-even');
  const rest = LN2_PARTS.reduce((left: number, part) => fround(left - fround(exponent * part)), bounded);
  return EXP_SERIES.reduce((sum, coefficient) => fround(fround(sum * rest) + coefficient)) * 2 ** exponent;
}

export function sigmoid(x: number): number {
  return Math.fround(1 / Math.fround(1 + exponential(-x)));
}
