import type { Value } from '../../graph/graph.ts';
import type { Select } from '../../graph/operations.ts';
import type { Writer } from './writer.ts';

/** A Slice or Gather for each axis that needs one, then one Pad for the fill at the ends. */
export function writeSelect(w: Writer, { indices, fill }: Select, x: Value): string {
  const none = x.shape.map(() => 0);
  const pad = (input: string, before: readonly number[], after: readonly number[]): string =>
    w.node('Pad', [input, w.integers([...before, ...after]), w.number(fill, x.type)]);
  const [before, after] = [[...none], [...none]];
  let result = w.nameOf(x);
  for (const [axis, all] of indices.entries()) {
    const size = x.shape[axis];
    const last = all.findLastIndex((position) => position >= 0);
    before[axis] = last < 0 ? 0 : all.findIndex((position) => position >= 0);
    after[axis] = last < 0 ? 0 : all.length - 1 - last;
    const positions = all.subarray(before[axis], all.length - after[axis]);
    // Fill between elements is gathered from one padded cell.
    if (positions.includes(-1)) result = pad(result, none, none.with(axis, 1));
    const sources = positions.map((position) => (position < 0 ? size : position));
    if (positions.includes(-1) || sources.some((position, i) => position !== sources[0] + i)) {
      result = w.node('Gather', [result, w.integers(sources)], { axis });
    } else if (sources.length < size) {
      const bounds = [sources[0], sources[0] + sources.length, axis];
      result = w.node('Slice', [result, ...bounds.map((bound) => w.integers([bound]))]);
    }
  }
  return [...before, ...after].some((cells) => cells > 0) ? pad(result, before, after) : result;
}
