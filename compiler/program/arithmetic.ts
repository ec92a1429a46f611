/** Exact integer arithmetic on doubles. */
import { ELEMENT_TYPES, type Range } from '../graph/tensor.ts';

export const INT32: Range = ELEMENT_TYPES.int32;

/** What an int64 accumulator may hold: the integers that a double holds exactly. */
export const SAFE_INTEGERS: Range = { min: Number.MIN_SAFE_INTEGER, max: Number.MAX_SAFE_INTEGER };

const POWERS_OF_TWO = Float64Array.from({ length: 64 }, (_, exponent) => 2 ** exponent);

/** `2 ** exponent` for exponents from 0 to 63, many times faster. */
export function powerOfTwo(exponent: number): number {
  return POWERS_OF_TWO[exponent];
}

/** The upper word of the product of two int32 values. Splitting `b` keeps both partial products exact. */
export function mulhi(a: number, b: number): number {
  return Math.floor((a * (b >> 16) + Math.floor((a * (b & 0xffff)) / 0x10000)) / 0x10000);
}

/** `(a * b) >> shift`, however wide the product. */
export function productShift(a: number, b: number, shift: number): number {
  const product = a * b;
  if (Number.isSafeInteger(product)) return Math.floor(product / powerOfTwo(shift));
  return Number((BigInt(a) * BigInt(b)) >> BigInt(shift));
}

export function contains(outer: Range, inner: Range): boolean {
  return outer.min <= inner.min && inner.max <= outer.max;
}

export function within(range: Range, value: number): boolean {
  return range.min <= value && value <= range.max;
}

export function union(ranges: readonly Range[]): Range {
  return ranges.reduce((a, b) => ({ min: Math.min(a.min, b.min), max: Math.max(a.max, b.max) }));
}

export function magnitude(range: Range): number {
  return Math.max(Math.abs(range.min), Math.abs(range.max));
}
