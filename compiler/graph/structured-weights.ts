/** Makes weights that keep their structure through `writeOnnx` and the compiler. */
import { invariant } from '../errors.ts';
import { positionAlong } from './filters.ts';
import { labelOf, MOST_PLANES, type SignPlanes, valueAt } from './structure.ts';
import { elementCount, type Shape, type Tensor } from './tensor.ts';

export interface BasisGroup {
  /** Row-major positions in the weights. */
  readonly elements: ArrayLike<number>;
  /** At most eight. */
  readonly coordinates: ArrayLike<number>;
  /** For each coordinate, a sign for each element: positive for +1, else -1. */
  readonly signs: readonly ArrayLike<number>[];
}

/** `Σ coordinate * sign` in each group. Elements in no group are zero. */
export function weightsFromBases(shape: Shape, groups: readonly BasisGroup[]): Tensor {
  const labels = new Int32Array(elementCount(shape)).fill(labelOf(groups.length, 0));
  for (const [group, { elements, coordinates, signs }] of groups.entries()) {
    invariant(coordinates.length <= MOST_PLANES, `a group has more than ${MOST_PLANES} bases`);
    invariant(signs.length === coordinates.length, 'a group needs one plane of signs for each coordinate');
    for (let i = 0; i < elements.length; i++) {
      invariant(elements[i] in labels, 'a group reaches outside its weights');
      const bits = signs.reduce((mask: number, plane, bit) => mask | (Number(plane[i] > 0) << bit), 0);
      labels[elements[i]] = labelOf(group, bits);
    }
  }
  const coordinates = [...groups.map((group) => Array.from(group.coordinates, Math.fround)), []];
  const structure: SignPlanes = { kind: 'planes', labels, coordinates };
  return { type: 'float32', shape, data: Float32Array.from(labels, (_, i) => valueAt(structure, i)), structure };
}

/** `table[code]`, with one table for all weights or one for each position along `axis`. */
export function weightsFromCodebook(
  shape: Shape,
  tables: readonly ArrayLike<number>[],
  codes: ArrayLike<number>,
  axis = 0,
): Tensor {
  invariant(codes.length === elementCount(shape), 'each weight needs one code');
  invariant(tables.length === 1 || tables.length === shape[axis], 'weights need one table, or one for each filter');
  const tableOf = positionAlong(shape, tables.length > 1 ? axis : undefined);
  const data = Float32Array.from(codes, (code, i) => {
    const level = tables[tableOf(i)][code];
    invariant(level !== undefined, 'a code lies outside its table');
    return level;
  });
  const levels = Float32Array.from(tables.flatMap((table) => Array.from(table)));
  return { type: 'float32', shape, data, structure: { kind: 'table', levels } };
}
