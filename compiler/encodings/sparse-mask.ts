/** Rows as a bit for each weight, and a code for each that is not zero. See docs/formats/sparse.md. */
import type { Grid } from './grid.ts';

export interface MaskedRows {
  readonly masks: Uint8Array;
  /** Ends with spare bytes, so that any code can be read from two. */
  readonly codes: Uint8Array;
  /** Of each row's non-zero weights. */
  readonly counts: readonly number[];
}

/** `grid` holds the weights that are not zero. */
export function packMasked(weights: ArrayLike<number>, rows: number, { first, step, bits }: Grid): MaskedRows {
  const depth = weights.length / rows;
  const maskBytes = Math.ceil(depth / 8);
  const masks = new Uint8Array(rows * maskBytes);
  const codes = new Uint8Array(weights.length + 2);
  const counts = new Array<number>(rows).fill(0);
  let bit = 0;
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < depth; column++) {
      const weight = weights[row * depth + column];
      if (weight === 0) continue;
      masks[row * maskBytes + (column >> 3)] |= 1 << (column & 7);
      const field = ((weight - first) / step) << (bit & 7);
      codes[bit >> 3] |= field;
      codes[(bit >> 3) + 1] |= field >> 8;
      counts[row]++;
      bit += bits;
    }
  }
  return { masks, codes: codes.slice(0, (bit >> 3) + 2), counts };
}
