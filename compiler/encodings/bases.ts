/** Weights as sums of bit planes, each with a coefficient of its own. */
import type { ConvLayer } from '../program/program.ts';
import { remembered } from './encoding.ts';
import { gridOfWeights } from './grid.ts';

export interface Plane {
  readonly coefficient: number;
  /** 0 or 1, for each of the group's positions. */
  readonly bits: Uint8Array;
}

/**
 * `weight = base + Σ coefficient * bit`. Sign planes with coordinates α are the case `coefficient = 2α, base = -Σα`;
 * this form also holds grids that are not symmetric. A group without planes is constant, and usually zero.
 */
export interface PlaneGroup {
  readonly base: number;
  readonly planes: readonly Plane[];
}

export interface Bases {
  /** Splits the positions within a filter into groups, the same way for all filters. Each list ascends. */
  readonly groups: readonly Int32Array[];
  /** By filter, then by group. The number of planes may differ everywhere. */
  readonly filters: readonly (readonly PlaneGroup[])[];
}

/** Evenly spaced weights with more bits than this are better multiplied than taken plane by plane. */
const MOST_GRID_PLANES = 4;

export const basesOf = remembered((layer: ConvLayer): Bases | undefined => binaryDigits(layer));

/** The binary digits of evenly spaced weights, with each filter as one group. */
function binaryDigits({ weights, outputChannels }: ConvLayer): Bases | undefined {
  const grid = gridOfWeights(weights);
  if (!grid || grid.bits > MOST_GRID_PLANES) return undefined;
  const size = weights.length / outputChannels;
  const filters = Array.from({ length: outputChannels }, (_, filter) => {
    const codes = Uint8Array.from(
      weights.subarray(filter * size, (filter + 1) * size),
      (w) => (w - grid.first) / grid.step,
    );
    const planes = Array.from({ length: grid.bits }, (_unused, digit) => ({
      coefficient: grid.step * 2 ** digit,
      bits: codes.map((code) => (code >> digit) & 1),
    }));
    return [{ base: grid.first, planes }];
  });
  return { groups: [Int32Array.from({ length: size }, (_, position) => position)], filters };
}
