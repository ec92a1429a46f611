/** Weight planes as rows of whole words, in the order in which the popcount kernel reads them. */
import type { Bases, PlaneGroup } from '../../../compiler/encodings/bases.ts';
import { rangeOf } from '../../../compiler/graph/tensor.ts';
import { wordsFor } from './split.ts';

export interface PlaneRows {
  readonly groups: Bases['groups'];
  /** Of every row. */
  readonly words: number;
  /** Filters whose rows are counted together. The last tile of a convolution group may have fewer. */
  readonly tile: number;
  /** One block for each convolution group, tile and weight group; in it, one record for each filter. */
  readonly blocks: readonly (readonly PlaneGroup[])[];
  readonly blockRows: readonly number[];
  /** Of any one block. */
  readonly mostRows: number;
  readonly bits: Uint32Array;
}

/** `rowLimit` bounds the rows of a block, unless one record alone has more. */
export function packRows({ groups, filters }: Bases, convolutionGroups: number, rowLimit: number): PlaneRows {
  const words = wordsFor(groups.reduce((longest, { length }) => Math.max(longest, length), 0));
  const mostPlanes = filters.flat().reduce((most, { planes }) => Math.max(most, planes.length), 1);
  const perGroup = filters.length / convolutionGroups;
  const tile = Math.min(perGroup, Math.max(1, Math.floor(rowLimit / mostPlanes)));

  const blocks: PlaneGroup[][] = [];
  for (let end = perGroup; end <= filters.length; end += perGroup) {
    for (let start = end - perGroup; start < end; start += tile) {
      const members = filters.slice(start, Math.min(start + tile, end));
      for (const group of groups.keys()) blocks.push(members.map((filter) => filter[group]));
    }
  }

  const planes = blocks.flat().flatMap((record) => record.planes);
  const bits = new Uint32Array(planes.length * words);
  for (const [row, plane] of planes.entries()) {
    for (let i = 0; i < plane.bits.length; i++) bits[row * words + (i >> 5)] |= plane.bits[i] << (i & 31);
  }
  const blockRows = blocks.map((block) => block.reduce((rows, record) => rows + record.planes.length, 0));
  return { groups, words, tile, blocks, blockRows, mostRows: rangeOf(blockRows).max, bits };
}

export function meanRows({ bits, words, blocks }: PlaneRows): number {
  return bits.length / words / blocks.length;
}
