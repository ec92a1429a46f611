/** Finds a group's positions at run time, from a formula where there is one. */
import { lookup, narrowTable } from '../constants.ts';
import type { Expr } from '../expression.ts';
import { narrowBytes } from './records.ts';

export interface GroupPositions {
  readonly bytes: number;
  size(group: Expr): Expr;
  /** What `position` needs to know of the group. */
  start(group: Expr): Expr;
  position(start: Expr, index: Expr): Expr;
}

export interface Series {
  readonly bytes: number;
  at(index: Expr): Expr;
}

/** Costs no table if the values are evenly spaced. */
export function series(name: string, values: readonly number[]): Series {
  const step = (values[1] ?? values[0]) - values[0];
  if (values.every((value, index) => value === values[0] + index * step)) {
    return { bytes: 0, at: (index) => index.mul(step).add(values[0]) };
  }
  return { bytes: narrowBytes(values), at: lookup(name, values) };
}

export function groupPositions(groups: readonly Int32Array[]): GroupPositions {
  const lengths = groups.map(({ length }) => length);
  const sizes = series('group_sizes', lengths);
  const sample = groups.find(({ length }) => length > 1);
  const step = sample ? sample[1] - sample[0] : 1;
  if (groups.every((group) => group.every((position, index) => position === group[0] + index * step))) {
    const firsts = groups.map((group) => group[0] ?? 0);
    const starts = series('group_starts', firsts);
    const position = (start: Expr, index: Expr): Expr => start.add(index.mul(step));
    return { bytes: sizes.bytes + starts.bytes, size: sizes.at, start: starts.at, position };
  }
  const all: number[] = [];
  const offsets = groups.map((group) => {
    for (const position of group) all.push(position);
    return all.length - group.length;
  });
  const [starts, list] = [series('group_starts', offsets), narrowTable('positions', all)];
  const position = (start: Expr, index: Expr): Expr => list.at(start.add(index));
  return { bytes: sizes.bytes + starts.bytes + narrowBytes(all), size: sizes.at, start: starts.at, position };
}
