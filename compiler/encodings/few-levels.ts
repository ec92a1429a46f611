/** Recognises real weights that lie on no grid and are quantized all the same: by sign planes, or by few levels. */
import { type Filters, positionAlong, slicesAlong } from '../graph/filters.ts';
import { groupOf, planesIn, type SignPlanes, type Structure, valueAt } from '../graph/structure.ts';
import { elementCount, type Tensor } from '../graph/tensor.ts';
import { distinctValues } from './codebook.ts';
import { findPlanes, LEAST_REPEATS } from './find-planes.ts';

/** The float32 roundings of a sum of eight coordinates. */
export const SUM_TOLERANCE = 2 ** -20;

/** The tensor's hint if its values bear it out, or else what the values alone reveal. */
export function structureOf(filters: Filters): Structure | undefined {
  const { tensor, axis } = filters;
  if (tensor.data.length === 0 || !tensor.data.every(Number.isFinite)) return undefined;
  const hint = checkedHint(tensor);
  if (hint?.kind === 'planes') return hint;
  const slices = slicesAlong(tensor, axis);
  const planes = findPlanes(slices, axis === 0 ? elementCount(tensor.shape.slice(2)) : 1, SUM_TOLERANCE);
  if (planes) return inTensorOrder(planes, filters);
  const tables = levelTables(slices, hint !== undefined);
  return tables && { kind: 'table', levels: Float32Array.from(tables.flat()) };
}

export function checkedHint(tensor: Tensor): Structure | undefined {
  const { structure, data } = tensor;
  if (structure?.kind === 'table') {
    const levels = new Set(structure.levels);
    return data.every((value) => levels.has(value)) ? structure : undefined;
  }
  const planes = planesIn(tensor);
  return planes && givesValues(planes, data) ? planes : undefined;
}

export function givesValues(planes: SignPlanes, values: ArrayLike<number>): boolean {
  const slacks = planes.coordinates.map((group) => 2 * SUM_TOLERANCE * reachOf(group));
  return planes.labels.every((label, i) => Math.abs(valueAt(planes, i) - values[i]) <= slacks[groupOf(label)]);
}

/** The largest signed sum. */
export function reachOf(coordinates: readonly number[]): number {
  return coordinates.reduce((sum, coordinate) => sum + Math.abs(coordinate), 0);
}

function inTensorOrder(planes: SignPlanes, { tensor, axis, filters }: Filters): SignPlanes {
  const size = tensor.data.length / filters;
  const filterOf = positionAlong(tensor.shape, axis);
  const next = new Int32Array(filters).map((_, filter) => filter * size);
  return { ...planes, labels: planes.labels.map((_, i) => planes.labels[next[filterOf(i)]++]) };
}

/**
 * One ascending table where the filters have their levels in common, else one for each. Unless the weights are known
 * to be coded, their magnitudes must repeat. Zeros are left out of that count, as pruning repeats those too.
 */
export function levelTables(filters: readonly Float64Array[], isCoded = false): number[][] | undefined {
  const own: number[][] = [];
  for (const filter of filters) {
    const table = distinctValues(filter);
    if (!table) return undefined;
    own.push(table);
  }
  const magnitudes = (tables: readonly number[][]): number =>
    tables.reduce((count, table) => count + new Set(table.filter((level) => level !== 0).map(Math.abs)).size, 0);
  const shared = distinctValues(own.flat());
  const tables = shared && 2 * magnitudes([shared]) <= magnitudes(own) ? [shared] : own;
  const used = filters.reduce((count, filter) => count + filter.filter((weight) => weight !== 0).length, 0);
  return isCoded || used >= LEAST_REPEATS * magnitudes(tables) ? tables : undefined;
}
