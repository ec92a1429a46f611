/** Gives blocks offsets so that those alive together stay apart. No one heuristic always wins, so several compete. */
import { ARENA_ALIGNMENT } from '../plan/target.ts';
import { aligned, type Lifetime } from './lifetimes.ts';

/** Sizes and leads are aligned. */
export interface Block extends Lifetime {
  readonly bytes: number;
  /** The blocks, by index, that this one may overlap if it starts at least so many bytes before them. */
  readonly leads: ReadonlyMap<number, number>;
  /** A block that this one may also overlap by starting exactly where it does. */
  readonly replaces?: number;
  /** Fixes the block within a later one. The two are placed as one, but each keeps its own lifetime. */
  readonly home?: Home;
}

export interface Home {
  readonly host: number;
  readonly offset: number;
}

export interface Placement {
  readonly offsets: readonly number[];
  readonly bytes: number;
}

/** Another block that is alive at the same time. Ours must start `before` bytes before it, or `after` bytes after. */
interface Conflict {
  readonly other: number;
  readonly before: number;
  readonly after: number;
}

type Conflicts = readonly (readonly Conflict[])[];

/** Offsets from `low` to `high`, both included. */
interface Gap {
  readonly low: number;
  readonly high: number;
}

/** Block visits allowed to one search within a limit, beyond one for each block. */
const SEARCH_EFFORT = 10_000;
const MAX_LIMITS = 12;

/** `lowerBound` is a size that no placement is expected to beat: reaching it ends the search. */
export function placeBlocks(blocks: readonly Block[], lowerBound: number): Placement {
  const homes = outermostHomes(blocks);
  const { offsets, bytes } = placeHosts(blocks, conflictsOf(blocks, homes), lowerBound);
  return { offsets: homes.map(({ host, offset }) => offsets[host] + offset), bytes };
}

/** A block without a home is its own host. */
function outermostHomes(blocks: readonly Block[]): Home[] {
  const homes = blocks.map((_, host) => ({ host, offset: 0 }));
  for (const [index, { home }] of [...blocks.entries()].reverse()) {
    if (home) homes[index] = { host: homes[home.host].host, offset: homes[home.host].offset + home.offset };
  }
  return homes;
}

function placeHosts(blocks: readonly Block[], conflicts: Conflicts, lowerBound: number): Placement {
  const inTime = [...blocks.keys()]
    .filter((index) => !blocks[index].home)
    .sort((a, b) => blocks[a].first - blocks[b].first);
  const bySize = inTime.toSorted((a, b) => blocks[b].bytes - blocks[a].bytes);
  const byEnd = inTime.toReversed().sort((a, b) => blocks[b].last - blocks[a].last);

  let best = [bySize, byEnd]
    .map((order) => placeLowest(blocks, conflicts, order))
    .reduce((a, b) => (b.bytes < a.bytes ? b : a));
  let failed = lowerBound - ARENA_ALIGNMENT;
  for (let attempt = 0; attempt < MAX_LIMITS && best.bytes > failed + ARENA_ALIGNMENT; attempt++) {
    const limit = attempt === 0 ? lowerBound : aligned((failed + best.bytes - ARENA_ALIGNMENT) / 2);
    const found =
      placeWithin(blocks, conflicts, inTime, limit) ??
      placeWithin(blocks, conflicts, byEnd, limit) ??
      placeWithin(blocks, conflicts, bySize, limit);
    if (found) best = found;
    else failed = limit;
  }
  return best;
}

/** A guest's conflicts become its host's. */
function conflictsOf(blocks: readonly Block[], homes: readonly Home[]): Conflicts {
  const conflicts = blocks.map((): Conflict[] => []);
  const distance = (lower: number, upper: number): number =>
    Math.min(blocks[lower].bytes, blocks[lower].leads.get(upper) ?? Infinity);
  let alive: number[] = [];
  for (const [index, block] of [...blocks.entries()].sort(([, a], [, b]) => a.first - b.first)) {
    if (block.bytes === 0) continue;
    alive = alive.filter((other) => blocks[other].last >= block.first);
    for (const other of alive) {
      const [ours, theirs] = [homes[index], homes[other]];
      if (ours.host === theirs.host) continue;
      const before = distance(index, other) + ours.offset - theirs.offset;
      const after = distance(other, index) + theirs.offset - ours.offset;
      const conflict = { other: theirs.host, before, after };
      const mayCoincide = block.replaces === other || blocks[other].replaces === index;
      for (const part of mayCoincide ? sparing(conflict, theirs.offset - ours.offset) : [conflict]) {
        conflicts[ours.host].push(part);
        conflicts[theirs.host].push({ other: ours.host, before: part.after, after: part.before });
      }
    }
    alive.push(index);
  }
  return conflicts;
}

/** The conflict in two parts, between which ours may start just `distance` bytes after the other. */
function sparing(conflict: Conflict, distance: number): Conflict[] {
  const parts = [
    { ...conflict, after: distance },
    { ...conflict, before: -distance },
  ];
  return parts.filter(({ before, after }) => before + after > 0);
}

/** Where a block may start, up to `highest`, given the blocks placed so far. Ascending. */
function gapsFor(conflicts: readonly Conflict[], offsets: readonly (number | undefined)[], highest: number): Gap[] {
  const barred = conflicts.flatMap(({ other, before, after }) => {
    const offset = offsets[other];
    return offset === undefined ? [] : [{ above: offset - before, below: offset + after }];
  });
  const gaps: Gap[] = [];
  let low = 0;
  for (const { above, below } of barred.sort((a, b) => a.above - b.above)) {
    gaps.push({ low, high: Math.min(above, highest) });
    low = Math.max(low, below);
  }
  return [...gaps, { low, high: highest }].filter((gap) => gap.low <= gap.high);
}

/** Puts each block in turn as low as it goes. */
function placeLowest(blocks: readonly Block[], conflicts: Conflicts, order: readonly number[]): Placement {
  const offsets = new Array<number>(blocks.length);
  for (const index of order) offsets[index] = gapsFor(conflicts[index], offsets, Infinity)[0].low;
  return placementOf(blocks, offsets);
}

/**
 * Tries each block at the ends of its gaps, and backtracks when one does not fit under the limit. Chains of overlapping
 * layers drift downwards; this is what lets one forgo its overlap and start again from the top.
 */
function placeWithin(
  blocks: readonly Block[],
  conflicts: Conflicts,
  order: readonly number[],
  limit: number,
): Placement | undefined {
  const offsets = new Array<number>(blocks.length);
  const untried: number[][] = [];
  let effort = SEARCH_EFFORT + 2 * blocks.length;
  let depth = 0;
  while (depth < order.length) {
    if (depth < 0 || effort-- === 0) return undefined;
    const index = order[depth];
    untried[depth] ??= candidates(gapsFor(conflicts[index], offsets, limit - blocks[index].bytes));
    const offset = untried[depth].shift();
    if (offset === undefined) {
      delete offsets[index];
      untried.length = depth--;
    } else {
      offsets[index] = offset;
      depth++;
    }
  }
  return placementOf(blocks, offsets);
}

/** The arena's two ends leave the most room in one piece, so the outermost offsets come first. */
function candidates(gaps: readonly Gap[]): number[] {
  const ends = gaps.flatMap(({ low, high }) => [low, high]).reverse();
  return [...new Set([...ends.slice(0, 1), ...ends.slice(-1), ...ends])];
}

function placementOf(blocks: readonly Block[], offsets: readonly number[]): Placement {
  return {
    offsets,
    bytes: blocks.reduce((end, { home, bytes }, index) => (home ? end : Math.max(end, offsets[index] + bytes)), 0),
  };
}
