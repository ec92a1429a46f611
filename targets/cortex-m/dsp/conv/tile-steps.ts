/** A tile's registers, and the steps that accumulate its sums. */

import { upTo } from '../../../../compiler/lists.ts';
import type { Assembler } from '../../assembler.ts';
import type { Register } from '../../instructions.ts';
import { earlyLanes, lateLanes, type StreamFormat, startingLane } from './stream.ts';
import type { WordReader } from './word-reader.ts';

export interface Tiling {
  readonly format: StreamFormat;
  /** In a tile: 1 or 2. */
  readonly pixels: number;
  /** Halfwords from one window to the next. */
  readonly advance: number;
  /** Elements from one output pixel to the next. */
  readonly outputPitch: number;
  /** The most steps to write out. */
  readonly unroll: number;
  /** For the cost model: how many tiles of pixels a call covers. */
  readonly meanCount: number;
}

// What the steps load, and their bases, are low registers, so that the loads are narrow.
export const WEIGHTS = ['r0', 'r1'] as const;
export const INPUTS = ['r2', 'r3'] as const;
export const [STREAM, WINDOW] = ['r4', 'r5'] as const;
/** By pixel, then by filter. */
export const SUMS: readonly (readonly Register[])[] = [
  ['r6', 'r7', 'r8', 'r9'],
  ['r10', 'r11', 'r12', 'lr'],
];
export const SLOTS = { output: 0, count: 1, stream: 2, tilesEnd: 3, stepsEnd: 4 };

const LOOP_CYCLES = 6;
const COPY_CYCLES = 4;
const UNSTACK_CYCLES = 12;

/** `head` steps written out, then `turns` turns of `body` steps. */
interface Schedule {
  readonly head: number;
  readonly body: number;
  readonly turns: number;
}

function scheduleSteps({ steps, stacking }: StreamFormat, unroll: number): Schedule {
  if (steps <= unroll) return { head: steps, body: 0, turns: 0 };
  const unstacking = (run: number): number => (stacking ? Math.ceil(run / stacking.interval) * UNSTACK_CYCLES : 0);
  const overhead = ({ head, body, turns }: Schedule): number =>
    turns * (LOOP_CYCLES + unstacking(body)) + (head === 0 ? COPY_CYCLES : unstacking(head));
  return upTo(unroll)
    .map((index) => ({ head: steps % (index + 1), body: index + 1, turns: Math.floor(steps / (index + 1)) }))
    .filter(({ head, body }) => head + body <= unroll)
    .reduce((best, schedule) => (overhead(schedule) < overhead(best) ? schedule : best));
}

/** One tile as it is being written. Both readers are settled before and after it. */
export interface Tile extends Tiling {
  readonly asm: Assembler;
  readonly filters: number;
  readonly stream: WordReader;
  readonly window: WordReader;
}

/** Only some of the first pixel's sums are loaded. The others start from those, so they must go first. */
function startOf({ format }: Tile, lane: number): Register {
  return SUMS[0][startingLane(format, lane)];
}

function multiply(tile: Tile, lane: number, weights: Register, isFirst: boolean): void {
  for (const pixel of upTo(tile.pixels).reverse()) {
    const sum = SUMS[pixel][lane];
    tile.asm.op('smlad', sum, INPUTS[pixel], weights, isFirst ? startOf(tile, lane) : sum);
  }
}

/** For a loop that has no first step of its own. */
function copyStartingSums(tile: Tile): void {
  for (const sums of SUMS.slice(0, tile.pixels)) {
    for (const lane of upTo(tile.filters)) {
      if (sums[lane] !== startOf(tile, lane)) tile.asm.op('mov', sums[lane], startOf(tile, lane));
    }
  }
}

function pairedStep(tile: Tile, isFirst: boolean, settle: boolean): void {
  const { asm, format, filters, stream, window } = tile;
  const pairs = Math.ceil(filters / 2);
  const separate = format.pairing === 'separate';
  const loadWeights = (pair: number): void => asm.load(WEIGHTS[pair], stream.next(settle && pair === pairs - 1));

  asm.load(INPUTS[0], window.next(settle));
  loadWeights(0);
  if (tile.pixels > 1) asm.load(INPUTS[1], window.beyondLast(2 * tile.advance));
  if (pairs > 1 && !separate) loadWeights(1);
  for (const pair of upTo(pairs)) {
    const [word, spare] = [WEIGHTS[pair], WEIGHTS[1 - pair]];
    if (pair > 0 && separate) loadWeights(pair);
    if (2 * pair + 1 < filters && format.stacking) {
      multiply(tile, 2 * pair + 1, word, isFirst);
      continue;
    }
    if (2 * pair + 1 < filters) {
      if (separate) asm.op('sxtb16', spare, word, 'ror #8');
      multiply(tile, 2 * pair + 1, separate ? spare : word, isFirst);
    }
    asm.op('sxtb16', word, word);
    multiply(tile, 2 * pair, word, isFirst);
  }
}

function wideStep(tile: Tile, isFirst: boolean, settle: boolean): void {
  const { asm, filters, stream, window } = tile;
  asm.load(INPUTS[0], window.next(settle));
  for (let even = 0; even < filters; even += 2) {
    asm.load(WEIGHTS[0], stream.next());
    if (even === 0 && tile.pixels > 1) asm.load(INPUTS[1], window.beyondLast(2 * tile.advance));
    asm.load(WEIGHTS[1], stream.next(settle && even + 2 >= filters));
    for (const lane of [even, even + 1]) if (lane < filters) multiply(tile, lane, WEIGHTS[lane % 2], isFirst);
  }
}

/** Moves what the even filters have gathered out of the low bits of the odd filters' sums. */
function unstack({ asm, filters, pixels }: Tile, shift: number): void {
  const [low] = WEIGHTS;
  for (const sums of SUMS.slice(0, pixels)) {
    for (let odd = 1; odd < filters; odd += 2) {
      asm.op('sbfx', low, sums[odd], 0, shift);
      asm.op('add', sums[odd - 1], low);
      asm.op('sub', sums[odd], sums[odd], low);
    }
  }
}

/** Steps in a row. `starts` if the first one takes the starting sums, and `settles` if a loop starts or ends after them. */
function writeSteps(tile: Tile, count: number, starts: boolean, settles: boolean): void {
  const { pairing, stacking } = tile.format;
  const step = pairing === 'wide' ? wideStep : pairedStep;
  for (let done = 1; done <= count; done++) {
    step(tile, starts && done === 1, settles && done === count);
    if (stacking && (done === count || done % stacking.interval === 0)) unstack(tile, stacking.shift);
  }
}

export function accumulate(tile: Tile): void {
  const { asm, format, filters, stream, window } = tile;
  const { head, body, turns } = scheduleSteps(format, tile.unroll);
  const [spare] = WEIGHTS;
  if (turns > 0) {
    asm.addConstant(spare, WINDOW, 4 * format.steps);
    asm.store(spare, asm.slot(SLOTS.stepsEnd));
  }
  const early = earlyLanes(format, filters);
  for (const lane of early) asm.load(SUMS[0][lane], stream.next(head === 0 && lane === early.at(-1)));
  if (format.stacking) for (const lane of lateLanes(format, filters)) asm.constant(SUMS[0][lane], 0);
  const copies = head === 0 || format.stacking !== undefined;
  if (copies) copyStartingSums(tile);
  writeSteps(tile, head, !copies, turns > 0);
  if (turns > 0) {
    asm.doWhile('ne', turns, () => {
      writeSteps(tile, body, false, true);
      asm.load(spare, asm.slot(SLOTS.stepsEnd));
      asm.op('cmp', WINDOW, spare);
    });
  }
  window.rewind(asm, 4 * format.steps);
}
