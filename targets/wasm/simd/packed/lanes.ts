/** Fills lanes, and moves values between them. */
import { type Expr, literal, type Operand, type Pointer } from '../../../kernel/expression.ts';
import type { Block } from '../../../kernel/routine.ts';
import { LANES } from '../epilogue.ts';
import { i32x4, VECTOR_BYTES, type Vector, v128 } from '../vector.ts';

export const HALFWORDS = VECTOR_BYTES / 2;

/** Eight int8 or int16 values. */
export function loadHalfwords(from: Pointer, index: Operand): Vector {
  return from.element === 'int8' ? v128.load8x8_s(from, index) : v128.load(from, index);
}

/** Goes through channels four at a time, and then through those that are left. */
export function forEachVectorOf(
  code: Block,
  channels: number,
  build: (code: Block, first: Expr, count: number) => void,
): void {
  const whole = channels - (channels % LANES);
  code.for('channel', { to: whole, step: LANES }, (code, first) => build(code, first, LANES));
  if (whole < channels) build(code, literal(whole), channels - whole);
}

/** Lane k of the result is the sum of all lanes of the k-th of four vectors, which must be named. */
export function laneTotals(code: Block, [a, b, c, d]: readonly Vector[]): Vector {
  const fold = (left: Vector, right: Vector, low: number[], high: number[]): Vector =>
    code.let('folded', i32x4.add(i32x4.shuffle(left, right, low), i32x4.shuffle(left, right, high)));
  const pair = (left: Vector, right: Vector): Vector => fold(left, right, [0, 4, 1, 5], [2, 6, 3, 7]);
  return fold(pair(a, b), pair(c, d), [0, 1, 4, 5], [2, 3, 6, 7]);
}

/** Alternates the lanes of one half of `a` with those of the same half of `b`. */
export function interleaving(lanes: number, half: number): number[] {
  return Array.from({ length: lanes }, (_, lane) => (half * lanes) / 2 + (lane >> 1) + (lane & 1) * lanes);
}

/** Transposes as many named vectors as each has lanes, by rounds of perfect shuffles. */
export function transposed(
  code: Block,
  { shuffle }: Pick<typeof i32x4, 'shuffle'>,
  vectors: readonly Vector[],
): readonly Vector[] {
  const lanes = vectors.length;
  let rows = vectors;
  for (let width = 1; width < lanes; width *= 2) {
    const before = rows;
    rows = before.map((_, row) =>
      code.let('mixed', shuffle(before[row >> 1], before[(row >> 1) + lanes / 2], interleaving(lanes, row & 1))),
    );
  }
  return rows;
}
