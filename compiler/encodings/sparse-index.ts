/** Rows as gaps and values, with nested subnets as prefixes of each row. See docs/formats/sparse.md. */

/** A block is this many gaps, then as many values, a byte each. */
export const BLOCK_ENTRIES = 4;
export const BLOCK_BYTES = 2 * BLOCK_ENTRIES;

export interface IndexedRows {
  readonly blocks: Int8Array;
  /** Nested rows turn back between bands, so their gaps have a sign. */
  readonly signedGaps: boolean;
  /** For each subnet, how many blocks of each row it uses. */
  readonly lengths: readonly (readonly number[])[];
}

type Entry = readonly [gap: number, value: number];

/** `subnets` go from the sparsest to the densest, and each keeps all the non-zero weights of the one before. */
export function packIndexed(subnets: readonly ArrayLike<number>[], rows: number): IndexedRows {
  const depth = subnets[0].length / rows;
  const signedGaps = subnets.length > 1;
  const lengths = subnets.map((): number[] => []);
  const entries: Entry[] = [];
  for (let row = 0; row < rows; row++) {
    const [start, first] = [entries.length, row * depth];
    let position = first;
    for (const [index, weights] of subnets.entries()) {
      const band = addedPositions(weights, subnets[index - 1], first, first + depth);
      if (position - band[0] > band[band.length - 1] - position) band.reverse();
      for (const next of band) {
        entries.push(...entriesAcross(next - position, weights[next], signedGaps ? 127 : 255));
        position = next;
      }
      while (entries.length % BLOCK_ENTRIES > 0) entries.push([0, 0]);
      lengths[index].push((entries.length - start) / BLOCK_ENTRIES);
    }
  }
  return { blocks: inBlocks(entries), signedGaps, lengths };
}

function addedPositions(
  weights: ArrayLike<number>,
  sparser: ArrayLike<number> | undefined,
  from: number,
  to: number,
): number[] {
  const positions: number[] = [];
  for (let i = from; i < to; i++) if (weights[i] !== 0 && !sparser?.[i]) positions.push(i);
  return positions;
}

/** A gap beyond the reach of a byte is crossed by entries of value zero. */
function entriesAcross(gap: number, value: number, reach: number): Entry[] {
  const hops = Math.max(0, Math.ceil(Math.abs(gap) / reach) - 1);
  const hop = Math.sign(gap) * reach;
  return [...Array.from({ length: hops }, (): Entry => [hop, 0]), [gap - hops * hop, value]];
}

function inBlocks(entries: readonly Entry[]): Int8Array {
  // C has no empty arrays.
  const blocks = new Int8Array(Math.max(BLOCK_BYTES, 2 * entries.length));
  for (const [index, [gap, value]] of entries.entries()) {
    const byte = 2 * index - (index % BLOCK_ENTRIES);
    blocks[byte] = gap;
    blocks[byte + BLOCK_ENTRIES] = value;
  }
  return blocks;
}
