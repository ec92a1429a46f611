/** `half-up` sends ties towards +∞; `half-away` and `half-toward` are relative to zero, as are `away` and `toward`. */
export type Rounding = 'half-even' | 'half-up' | 'half-away' | 'half-toward' | 'floor' | 'ceil' | 'away' | 'toward';

export function round(x: number, rounding: Rounding): number {
  const below = Math.floor(x);
  const fraction = x - below;
  if (!(fraction > 0)) return below + 0;
  return below + Number(roundsUp(rounding, Math.sign(fraction - 0.5), x < 0, below % 2 !== 0));
}

/** `x / 2^shift`, rounded. */
export function roundingShift(x: bigint, shift: number, rounding: Rounding): bigint {
  const bits = BigInt(shift);
  const below = x >> bits;
  const fraction = x - (below << bits);
  if (fraction === 0n) return below;
  const side = Math.sign(Number(2n * fraction - (1n << bits)));
  return below + BigInt(roundsUp(rounding, side, x < 0n, (below & 1n) === 1n));
}

/** Decides for a value strictly between two integers. `side` is -1, 0 or 1: below, on or above their middle. */
function roundsUp(rounding: Rounding, side: number, negative: boolean, oddBelow: boolean): boolean {
  switch (rounding) {
    case 'floor':
      return false;
    case 'ceil':
      return true;
    case 'away':
      return !negative;
    case 'toward':
      return negative;
    case 'half-up':
      return side >= 0;
    case 'half-even':
      return side > 0 || (side === 0 && oddBelow);
    case 'half-away':
      return side > 0 || (side === 0 && !negative);
    case 'half-toward':
      return side > 0 || (side === 0 && negative);
  }
}

export function clamp(x: number, min: number, max: number): number {
  return Math.min(Math.max(x, min), max);
}
