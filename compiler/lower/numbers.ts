/** Recognises the scale ratios for which an epilogue can be exact. */

/** Allows for a few roundings in double precision, and is far below what float32 scales can tell apart. */
const DOUBLE_NOISE = 2 ** -46;

export function isNearlyWhole(x: number, tolerance = DOUBLE_NOISE): boolean {
  return Math.abs(x - Math.round(x)) <= Math.max(1, Math.abs(x)) * tolerance;
}

export interface Fraction {
  readonly numerator: number;
  /** The denominator is `odd * 2^shift`. */
  readonly odd: number;
  readonly shift: number;
}

const LARGEST_TERM = 2 ** 15;

/** x as a power of two times a ratio of small integers, if it is one. */
export function asFraction(x: number): Fraction | undefined {
  if (x === 0) return { numerator: 0, odd: 1, shift: 0 };
  const exponent = Math.floor(Math.log2(Math.abs(x)));
  const mantissa = Math.abs(x) / 2 ** exponent;
  const denominator = smallestDenominator(mantissa);
  if (denominator === undefined) return undefined;
  const twos = Math.log2(denominator & -denominator);
  let [numerator, shift] = [Math.sign(x) * Math.round(mantissa * denominator), twos - exponent];
  for (; shift < 0; shift++) numerator *= 2;
  for (; shift > 0 && numerator % 2 === 0; shift--) numerator /= 2;
  return { numerator, odd: denominator / 2 ** twos, shift };
}

/** Tries the denominators of the continued fraction's convergents. */
function smallestDenominator(x: number): number | undefined {
  let [previous, denominator, rest] = [0, 1, x];
  while (denominator <= LARGEST_TERM) {
    if (isNearlyWhole(x * denominator)) return denominator;
    rest = 1 / (rest - Math.floor(rest));
    [previous, denominator] = [denominator, Math.floor(rest) * denominator + previous];
  }
  return undefined;
}

/** The largest k with `x * 2^k <= limit`. */
export function headroom(x: number, limit: number): number {
  return Math.floor(Math.log2(limit / Math.max(x, 2 ** -200)));
}
