/**
 * Streams of codes, laid out so that shifts and masks of whole words give a word of bytes or halfwords at a time.
 * Code `i` belongs to lane `i % lanes` of decoded word `i / lanes`. See docs/formats/dense.md.
 */

/** The width of a decoded element. */
export type LaneBits = 8 | 16;

/** This many codes of n bits fill n words. */
export const DENSE_GROUP = 32;
export const TRITS_PER_BYTE = 5;
/** This many ternary codes fill one word. */
export const TERNARY_GROUP = 4 * TRITS_PER_BYTE;

/** Where one bit of a code lies, counted in bits from the start of the stream. */
export function densePosition(index: number, digit: number, bits: number, laneBits: LaneBits): number {
  const lanes = 32 / laneBits;
  const alongLane = Math.floor(index / lanes) * bits + digit;
  return 32 * Math.floor(alongLane / laneBits) + (index % lanes) * laneBits + (alongLane % laneBits);
}

/** Fills the last group with zeros. */
export function packDense(codes: ArrayLike<number>, bits: number, laneBits: LaneBits): Int32Array {
  const words = new Int32Array(Math.ceil(codes.length / DENSE_GROUP) * bits);
  const lanes = 32 / laneBits;
  for (let index = 0; index < codes.length; index++) {
    const start = densePosition(index, 0, bits, laneBits);
    const room = laneBits - (start % laneBits);
    words[start >> 5] |= (codes[index] & ((1 << room) - 1)) << (start & 31);
    if (room < bits) words[(start >> 5) + 1] |= (codes[index] >> room) << ((index % lanes) * laneBits);
  }
  return words;
}

export function unpackDense(words: Int32Array, count: number, bits: number, laneBits: LaneBits): Uint8Array {
  return Uint8Array.from({ length: count }, (_, index) => {
    let code = 0;
    for (let digit = 0; digit < bits; digit++) {
      const position = densePosition(index, digit, bits, laneBits);
      code |= ((words[position >> 5] >>> (position & 31)) & 1) << digit;
    }
    return code;
  });
}

/** Of each four codes, the one that a byte of the word holds. Halfwords come from bytes 0 and 2, then 1 and 3. */
function codeOfByte(byte: number, laneBits: LaneBits): number {
  return laneBits === 8 ? byte : [0, 2, 1, 3][byte];
}

/** A byte is a fraction in base 3, rounded up, so that tripling it carries out the next code. */
export function packTernary(codes: ArrayLike<number>, laneBits: LaneBits): Int32Array {
  return Int32Array.from({ length: Math.ceil(codes.length / TERNARY_GROUP) }, (_, group) => {
    let word = 0;
    for (let byte = 0; byte < 4; byte++) {
      const first = group * TERNARY_GROUP + codeOfByte(byte, laneBits);
      let number = 0;
      for (let trit = 0; trit < TRITS_PER_BYTE; trit++) number = 3 * number + (codes[first + 4 * trit] ?? 0);
      word |= Math.ceil((number * 256) / 3 ** TRITS_PER_BYTE) << (8 * byte);
    }
    return word;
  });
}

export function unpackTernary(words: Int32Array, count: number, laneBits: LaneBits): Uint8Array {
  return Uint8Array.from({ length: count }, (_, index) => {
    const byte = words[Math.floor(index / TERNARY_GROUP)] >>> (8 * codeOfByte(index % 4, laneBits));
    const rest = ((byte & 0xff) * 3 ** ((index % TERNARY_GROUP) >> 2)) & 0xff;
    return (3 * rest) >> 8;
  });
}
