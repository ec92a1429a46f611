/** All that describes groups of planes but the bits, with whatever can be inferred left out. */
import type { PlaneGroup } from './bases.ts';

/** Fields of `width` bits, a power of two, filling each byte from its lowest bit. */
export type PlaneCounts =
  | { readonly kind: 'shared'; readonly count: number }
  | { readonly kind: 'packed'; readonly width: number; readonly bytes: Uint8Array };

/** Shared coefficients are indexed by a plane's place in its group; stored ones follow one another, plane by plane. */
export interface PlaneCoefficients {
  readonly kind: 'shared' | 'stored';
  readonly values: readonly number[];
}

/** A centred base is minus half the sum of its group's coefficients, as with sign planes. */
export type PlaneBases =
  | { readonly kind: 'centred' }
  | { readonly kind: 'shared'; readonly value: number }
  | { readonly kind: 'stored'; readonly values: readonly number[] };

export interface PlaneRecords {
  readonly counts: PlaneCounts;
  readonly coefficients: PlaneCoefficients;
  readonly bases: PlaneBases;
  /** Every group without planes is zero; `bases` then speaks only of the others. */
  readonly skipsEmpty: boolean;
  readonly meanPlanes: number;
  readonly emptyShare: number;
}

/** `groups` come in the order in which a kernel reads them. */
export function planeRecords(groups: readonly PlaneGroup[]): PlaneRecords {
  const counts = groups.map(({ planes }) => planes.length);
  const occupied = groups.filter(({ planes }) => planes.length > 0);
  const skipsEmpty = groups.every(({ base, planes }) => planes.length > 0 || base === 0);
  return {
    counts: packCounts(counts),
    coefficients: coefficientsOf(occupied),
    bases: basesOfGroups(skipsEmpty ? occupied : groups),
    skipsEmpty,
    meanPlanes: counts.reduce((sum, count) => sum + count, 0) / groups.length,
    emptyShare: 1 - occupied.length / groups.length,
  };
}

function packCounts(counts: readonly number[]): PlaneCounts {
  if (counts.every((count) => count === counts[0])) return { kind: 'shared', count: counts[0] };
  const width = [1, 2, 4].find((bits) => counts.every((count) => count < 2 ** bits)) ?? 8;
  const bytes = new Uint8Array(Math.ceil((counts.length * width) / 8));
  for (const [index, count] of counts.entries()) bytes[(index * width) >> 3] |= count << ((index * width) & 7);
  return { kind: 'packed', width, bytes };
}

function coefficientsOf(groups: readonly PlaneGroup[]): PlaneCoefficients {
  const rows = groups.map(({ planes }) => planes.map(({ coefficient }) => coefficient));
  const longest = rows.reduce((most, row) => (row.length > most.length ? row : most), []);
  const shared = rows.every((row) => row.every((value, place) => value === longest[place]));
  return shared ? { kind: 'shared', values: longest } : { kind: 'stored', values: rows.flat() };
}

function basesOfGroups(groups: readonly PlaneGroup[]): PlaneBases {
  const values = groups.map(({ base }) => base);
  if (values.every((value) => value === values[0])) return { kind: 'shared', value: values[0] ?? 0 };
  return groups.every(isCentred) ? { kind: 'centred' } : { kind: 'stored', values };
}

/** A kernel adds the coefficients up in 32 bits. */
function isCentred({ base, planes }: PlaneGroup): boolean {
  const magnitude = planes.reduce((sum, { coefficient }) => sum + Math.abs(coefficient), 0);
  return magnitude < 2 ** 31 && planes.reduce((sum, { coefficient }) => sum + coefficient, 2 * base) === 0;
}
