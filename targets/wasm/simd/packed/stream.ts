/** Four dense streams side by side, so that shifts and masks of whole vectors give a vector of codes at a time. */
import { DENSE_GROUP, type LaneBits, packDense } from '../../../../compiler/encodings/dense.ts';
import type { Pointer } from '../../../kernel/expression.ts';
import type { Block } from '../../../kernel/routine.ts';
import { i8x16, i16x8, VECTOR_BYTES, type Vector, v128 } from '../vector.ts';

export const VECTOR_WORDS = VECTOR_BYTES / 4;
/** This many codes of n bits fill n vectors. */
export const VECTOR_GROUP = VECTOR_WORDS * DENSE_GROUP;

/** `codes` fill whole groups. Code `i` belongs to lane `i % lanes` of decoded vector `i / lanes`. */
export function packVectors(codes: Uint8Array, bits: number, laneBits: LaneBits): Int32Array {
  const wordLanes = 32 / laneBits;
  const words = new Int32Array((codes.length / DENSE_GROUP) * bits);
  const own = new Uint8Array(codes.length / VECTOR_WORDS);
  for (let stream = 0; stream < VECTOR_WORDS; stream++) {
    for (let i = 0; i < own.length; i++) {
      const lane = i % wordLanes;
      own[i] = codes[(i - lane) * VECTOR_WORDS + stream * wordLanes + lane];
    }
    const packed = packDense(own, bits, laneBits);
    for (let i = 0; i < packed.length; i++) words[i * VECTOR_WORDS + stream] = packed[i];
  }
  return words;
}

/** Yields one group's codes in order. Bytes are shifted as halfwords, since they are masked anyway. */
export function* unpackVectors(code: Block, source: Pointer, bits: number, laneBits: LaneBits): Generator<Vector> {
  const { splat } = laneBits === 8 ? i8x16 : i16x8;
  const masked = (lanes: Vector, from: number, to: number): Vector => v128.and(lanes, splat(2 ** to - 2 ** from));
  const loaded: Vector[] = [];
  const packed = (index: number): Vector => {
    loaded[index] ??= code.let('packed', v128.load(source, index * VECTOR_WORDS));
    return loaded[index];
  };
  for (let start = 0; start < laneBits * bits; start += bits) {
    const [index, shift] = [Math.floor(start / laneBits), start % laneBits];
    const room = Math.min(bits, laneBits - shift);
    const shifted = i16x8.shr_u(packed(index), shift);
    const low = shift + room === 16 ? shifted : masked(shifted, 0, room);
    yield room === bits ? low : v128.or(low, masked(i16x8.shl(packed(index + 1), room), room, bits));
  }
}
