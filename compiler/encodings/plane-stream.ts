/** Bit planes in the order of a kernel that takes a slice of the positions through all filters at once. */
import type { Bases, PlaneGroup } from './bases.ts';

export interface Slicing {
  /** A group is cut after each this many positions, which fill whole units. */
  readonly positions: number;
  /** A plane's slice is padded with zeros to whole units. */
  readonly unitBytes: 1 | 4;
}

/** For each of a convolution's channel groups and each group of positions: that group in all of its filters. */
export function columnsOf({ groups, filters }: Bases, channelGroups: number): PlaneGroup[][] {
  const size = filters.length / channelGroups;
  return Array.from({ length: channelGroups }, (_, index) => filters.slice(index * size, (index + 1) * size)).flatMap(
    (own) => groups.map((_, group) => own.map((filter) => filter[group])),
  );
}

export function paddedBytes(positions: number, unitBytes: number): number {
  return Math.ceil(positions / (8 * unitBytes)) * unitBytes;
}

/** By column, slice, filter and plane; a slice's first position is the lowest bit of its first byte. */
export function packPlanes(columns: readonly (readonly PlaneGroup[])[], slicing: Slicing): Uint8Array {
  const { positions, unitBytes } = slicing;
  const planes = columns.map((column) => column.flatMap((group) => group.planes));
  const stream = new Uint8Array(planes.flat().reduce((sum, { bits }) => sum + paddedBytes(bits.length, unitBytes), 0));
  let offset = 0;
  for (const column of planes) {
    const size = column[0]?.bits.length ?? 0;
    for (let first = 0; first < size; first += positions) {
      const count = Math.min(positions, size - first);
      for (const { bits } of column) {
        for (let i = 0; i < count; i++) stream[offset + (i >> 3)] |= bits[first + i] << (i & 7);
        offset += paddedBytes(count, unitBytes);
      }
    }
  }
  return stream;
}
