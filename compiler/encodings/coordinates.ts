/** Finds the few coordinates whose signed sums make up a set of values. */
import { signedSum } from '../graph/structure.ts';

/** More cannot be told from values alone: too many of the sums never occur. */
const MOST_FOUND_PLANES = 4;
const MOST_CANDIDATES = 8;

/** Descending, with those that differ by at most `slack` taken as one, unless there are more than planes can give. */
export function magnitudesOf(values: Iterable<number>, slack: number): number[] | undefined {
  const found: number[] = [];
  for (const value of values) {
    const size = Math.abs(value);
    if (found.some((known) => Math.abs(known - size) <= slack)) continue;
    if (found.push(size) > 2 ** (MOST_FOUND_PLANES - 1)) return undefined;
  }
  return found.sort((a, b) => b - a);
}

/** As few as can be found, each positive, such that every magnitude is within `slack` of a signed sum. */
export function coordinatesOf(magnitudes: readonly number[], slack: number): number[] | undefined {
  if (magnitudes.length === 1) return magnitudes[0] === 0 ? [] : [magnitudes[0]];
  const candidates = likelyCoordinates(magnitudes, slack);
  for (let planes = 1 + Math.ceil(Math.log2(magnitudes.length)); planes <= MOST_FOUND_PLANES; planes++) {
    for (const chosen of choices(candidates, planes - 1)) {
      // The largest magnitude is one of the sums, which fixes the last coordinate.
      for (let signs = 2 ** chosen.length - 1; signs >= 0; signs--) {
        const all = [...chosen, Math.abs(magnitudes[0] - signedSum(chosen, signs))];
        if (magnitudes.every((size) => signsFor(all, size, slack) !== undefined)) return all;
      }
    }
  }
  return undefined;
}

/** Opposite values get opposite signs, so that they stay opposite when the coordinates are rounded. */
export function signsFor(coordinates: readonly number[], value: number, slack: number): number | undefined {
  const all = 2 ** coordinates.length - 1;
  for (let signs = all; signs >= 0; signs--) {
    if (Math.abs(signedSum(coordinates, signs) - Math.abs(value)) <= slack) return value < 0 ? all - signs : signs;
  }
  return undefined;
}

/** Flipping one sign moves a sum by twice the coordinate, so the commonest gaps between levels give them away. */
function likelyCoordinates(magnitudes: readonly number[], slack: number): number[] {
  const levels = magnitudes.flatMap((size) => (size === 0 ? [0] : [size, -size]));
  const gaps = levels.flatMap((high) => levels.filter((low) => low < high).map((low) => (high - low) / 2));
  const tallies: { gap: number; count: number }[] = [];
  for (const gap of gaps.sort((a, b) => a - b)) {
    const last = tallies.at(-1);
    if (last && gap - last.gap <= slack) last.count++;
    else tallies.push({ gap, count: 1 });
  }
  return tallies
    .sort((a, b) => b.count - a.count)
    .slice(0, MOST_CANDIDATES)
    .map(({ gap }) => gap);
}

/** Without regard to order, and with repeats. */
function* choices(items: readonly number[], count: number): Generator<number[]> {
  if (count === 0) yield [];
  for (let i = 0; count > 0 && i < items.length; i++) {
    for (const rest of choices(items.slice(i), count - 1)) yield [items[i], ...rest];
  }
}
