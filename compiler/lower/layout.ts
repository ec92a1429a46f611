/**
 * Index maps. Lowering moves no data for a Reshape, Transpose or Slice: it moves a map from the value's row-major
 * positions to stored positions, and copies only when a layer needs another order than the one it finds.
 */
import { broadcastStrides } from '../graph/broadcast.ts';
import { evaluate } from '../graph/evaluate/index.ts';
import type { Movement } from '../graph/operations.ts';
import { elementCount, rowMajorStrides, type Shape } from '../graph/tensor.ts';

export type IndexMap = Int32Array;

/** Marks a position that no stored element backs, such as padding. */
export const NOWHERE = -1;

export function isIdentity(map: IndexMap, length: number): boolean {
  return map.length === length && map.every((position, i) => position === i);
}

/** `map[order[i]]` for each i. */
export function compose(map: IndexMap, order: IndexMap): IndexMap {
  return order.map((position) => (position === NOWHERE ? NOWHERE : map[position]));
}

/** The inverse, if the map reaches each of `length` positions exactly once. */
export function invert(map: IndexMap, length = map.length): IndexMap | undefined {
  if (map.length !== length) return undefined;
  const inverse = new Int32Array(length).fill(NOWHERE);
  for (let i = 0; i < length; i++) {
    if (inverse[map[i]] !== NOWHERE) return undefined;
    inverse[map[i]] = i;
  }
  return inverse;
}

export function move(map: IndexMap, shape: Shape, op: Movement): IndexMap {
  if (op.kind === 'reshape') return map;
  const movement = op.kind === 'select' ? { ...op, fill: NOWHERE } : op;
  return Int32Array.from(evaluate(movement, [{ type: 'int32', shape, data: map }]).data);
}

function stridedMap(shape: Shape, strides: readonly number[]): IndexMap {
  const map = new Int32Array(elementCount(shape));
  let filled = 1;
  for (let axis = shape.length - 1; axis >= 0; axis--) {
    for (let i = filled; i < filled * shape[axis]; i++) map[i] = map[i - filled] + strides[axis];
    filled *= shape[axis];
  }
  return map;
}

/** The row-major positions of a value, visited with its axes in the given order. */
export function axisOrder(shape: Shape, axes: readonly number[]): IndexMap {
  const strides = rowMajorStrides(shape);
  return stridedMap(
    axes.map((axis) => shape[axis]),
    axes.map((axis) => strides[axis]),
  );
}

export function withAxisLast(shape: Shape, last: number): IndexMap {
  return axisOrder(shape, [...[...shape.keys()].filter((axis) => axis !== last), last]);
}

export function channelsLast(shape: Shape): IndexMap {
  return withAxisLast(shape, 1);
}

/** For each position of `to`, the position of `shape` that broadcasts to it. */
export function broadcastMap(shape: Shape, to: Shape): IndexMap {
  return stridedMap(to, broadcastStrides(shape, to));
}
