/**
 * The multiplying routine in assembly. A tile keeps two pixels by four filters in registers; with merged filters a
 * step of 16 MACs is four pipelined loads, two SXTB16 and eight SMLAD.
 */
import { ELEMENT_TYPES } from '../../../../compiler/graph/tensor.ts';
import type { Assembly } from '../../../kernel/routine.ts';
import { type Assembler, assemble } from '../../assembler.ts';
import { at, type Register } from '../../instructions.ts';
import { finishValue, requantize, scaledAddend, wordsPerChannel } from '../requantize.ts';
import {
  earlyLanes,
  finishingOrder,
  lanesOf,
  lateLanes,
  MERGE_BITS,
  type StreamFormat,
  scaleBits,
  startingLane,
  TILE_FILTERS,
  tileWords,
} from './stream.ts';
import { SETTLED, WordReader } from './word-reader.ts';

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
const WEIGHTS = ['r0', 'r1'] as const;
const INPUTS = ['r2', 'r3'] as const;
const [STREAM, WINDOW] = ['r4', 'r5'] as const;
/** By pixel, then by filter. */
const SUMS: readonly (readonly Register[])[] = [
  ['r6', 'r7', 'r8', 'r9'],
  ['r10', 'r11', 'r12', 'lr'],
];
const SLOTS = { output: 0, count: 1, stream: 2, tilesEnd: 3, stepsEnd: 4 };

/** Leftover filters are few, so they get little code. */
const LEFTOVER_UNROLL = 4;
const LOOP_CYCLES = 6;
const COPY_CYCLES = 4;
/** The largest offset of a load or store, less what a reader or a lane may add. */
const PIXEL_REACH = 4095 - 128;

function outputSize({ requantization }: StreamFormat): number {
  return ELEMENT_TYPES[requantization?.type ?? 'int32'].bytes;
}

/** Whether a second pixel's window and output lie within an offset of the first's. */
export function reachesSecondPixel({ format, advance, outputPitch }: Omit<Tiling, 'pixels' | 'meanCount'>): boolean {
  return Math.max(2 * advance, outputPitch * outputSize(format)) <= PIXEL_REACH;
}

/** `head` steps written out, then `turns` turns of `body` steps. */
interface Schedule {
  readonly head: number;
  readonly body: number;
  readonly turns: number;
}

function scheduleSteps(steps: number, unroll: number): Schedule {
  if (steps <= unroll) return { head: steps, body: 0, turns: 0 };
  const overhead = ({ head, turns }: Schedule): number => turns * LOOP_CYCLES + (head === 0 ? COPY_CYCLES : 0);
  return lanesOf(unroll)
    .map((index) => ({ head: steps % (index + 1), body: index + 1, turns: Math.floor(steps / (index + 1)) }))
    .filter(({ head, body }) => head + body <= unroll)
    .reduce((best, schedule) => (overhead(schedule) < overhead(best) ? schedule : best));
}

/** One tile as it is being written. Both readers are settled before and after it. */
interface Tile extends Tiling {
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
  for (const pixel of lanesOf(tile.pixels).reverse()) {
    const sum = SUMS[pixel][lane];
    tile.asm.op('smlad', sum, INPUTS[pixel], weights, isFirst ? startOf(tile, lane) : sum);
  }
}

/** For a loop that has no first step of its own. */
function copyStartingSums(tile: Tile): void {
  for (const sums of SUMS.slice(0, tile.pixels)) {
    for (const lane of lanesOf(tile.filters)) {
      if (sums[lane] !== startOf(tile, lane)) tile.asm.op('mov', sums[lane], startOf(tile, lane));
    }
  }
}

function step(tile: Tile, isFirst: boolean, settle: boolean): void {
  const { asm, format, filters, stream, window } = tile;
  const pairs = Math.ceil(filters / 2);
  const separate = format.pairing === 'separate';
  const loadWeights = (pair: number): void => asm.load(WEIGHTS[pair], stream.next(settle && pair === pairs - 1));

  asm.load(INPUTS[0], window.next(settle));
  loadWeights(0);
  if (tile.pixels > 1) asm.load(INPUTS[1], window.beyondLast(2 * tile.advance));
  if (pairs > 1 && !separate) loadWeights(1);
  for (const pair of lanesOf(pairs)) {
    const [word, spare] = [WEIGHTS[pair], WEIGHTS[1 - pair]];
    if (pair > 0 && separate) loadWeights(pair);
    if (2 * pair + 1 < filters) {
      if (separate) asm.op('sxtb16', spare, word, 'ror #8');
      multiply(tile, 2 * pair + 1, separate ? spare : word, isFirst);
    }
    asm.op('sxtb16', word, word);
    multiply(tile, 2 * pair, word, isFirst);
  }
}

function accumulate(tile: Tile): void {
  const { asm, format, filters, stream, window } = tile;
  const { head, body, turns } = scheduleSteps(format.steps, tile.unroll);
  const [spare] = WEIGHTS;
  if (turns > 0) {
    asm.addConstant(spare, WINDOW, 4 * format.steps);
    asm.store(spare, asm.slot(SLOTS.stepsEnd));
  }
  const early = earlyLanes(format, filters);
  for (const lane of early) asm.load(SUMS[0][lane], stream.next(head === 0 && lane === early.at(-1)));
  if (head === 0) copyStartingSums(tile);
  for (const index of lanesOf(head)) step(tile, index === 0, turns > 0 && index === head - 1);
  if (turns > 0) {
    asm.doWhile('ne', turns, () => {
      for (const index of lanesOf(body)) step(tile, false, index === body - 1);
      asm.load(spare, asm.slot(SLOTS.stepsEnd));
      asm.op('cmp', WINDOW, spare);
    });
  }
  window.rewind(asm, 4 * format.steps);
}

function unmerge({ asm, format, filters, pixels, stream }: Tile): void {
  if (format.pairing === 'separate') return;
  const biasOf = (lane: number): Register => INPUTS[lane >> 1];
  for (const lane of lateLanes(format, filters)) asm.load(biasOf(lane), stream.next());
  for (const sums of SUMS.slice(0, pixels)) {
    for (let odd = 1; odd < filters; odd += 2) {
      asm.op('sub', sums[odd], sums[odd], sums[odd - 1]);
      if (format.pairing === 'merged') asm.op('add', sums[odd], biasOf(odd), sums[odd], `asr #${MERGE_BITS}`);
    }
  }
}

const [OUTPUT, ADDEND] = WEIGHTS;
/** Free once the first filter is stored. */
const [[TILES_END]] = SUMS;

/** Stores the tile's outputs, and leaves `OUTPUT` loaded; a full tile also `TILES_END`. */
function finish(tile: Tile): void {
  const { asm, format, filters, pixels, stream } = tile;
  const { requantization: stage } = format;
  const order = finishingOrder(filters);
  const size = outputSize(format);
  const store = (pixel: number, lane: number): void =>
    asm.store(
      SUMS[pixel][lane],
      at(OUTPUT, (pixel * tile.outputPitch + lane) * size),
      size === 1 ? 'strb' : size === 2 ? 'strh' : 'str',
    );

  asm.load(OUTPUT, asm.slot(SLOTS.output));
  if (!stage || stage.product === 'none') {
    for (const lane of order) {
      for (const pixel of lanesOf(pixels)) {
        if (stage) finishValue(asm, stage, SUMS[pixel][lane], stage.shift[0] + scaleBits(format, lane));
        store(pixel, lane);
      }
    }
    stream.rewind(asm, 0);
    asm.load(TILES_END, asm.slot(SLOTS.tilesEnd));
    return;
  }
  // Loads come in batches, to pipeline: two multipliers, or one channel's words.
  const batchLanes = stage.uniform ? 2 : 1;
  for (const [position, lane] of order.entries()) {
    if (position % batchLanes === 0) {
      const registers = stage.uniform
        ? INPUTS.slice(0, filters - position)
        : [INPUTS[0], ADDEND, INPUTS[1]].slice(0, wordsPerChannel(stage));
      const isLast = position + batchLanes >= filters;
      for (const register of registers) asm.load(register, stream.next(isLast && register === registers.at(-1)));
      if (isLast && position > 0) asm.load(TILES_END, asm.slot(SLOTS.tilesEnd));
    }
    const bits = scaleBits(format, lane);
    if (stage.uniform && position === 0) asm.constant(ADDEND, stage.addend[0]);
    else if (stage.uniform && lane === 1 && bits > 0) {
      if (stage.tie) asm.constant(ADDEND, scaledAddend(stage, 0, bits));
      else asm.op('lsls', ADDEND, ADDEND, bits);
    }
    const shift = stage.uniform ? undefined : INPUTS[1];
    for (const pixel of lanesOf(pixels)) {
      requantize(
        asm,
        stage,
        SUMS[pixel][lane],
        { multiplier: INPUTS[position % batchLanes], addend: ADDEND, shift },
        bits,
      );
      store(pixel, lane);
    }
  }
}

function writeTile(asm: Assembler, tiling: Tiling, filters: number): void {
  const unroll = filters < TILE_FILTERS ? Math.min(tiling.unroll, LEFTOVER_UNROLL) : tiling.unroll;
  const tile = { ...tiling, asm, filters, unroll, stream: new WordReader(STREAM), window: new WordReader(WINDOW) };
  accumulate(tile);
  unmerge(tile);
  finish(tile);
}

/** Takes the first window, the first output, the stream, and a positive number of tiles of pixels. */
export function tileAssembly(tiling: Tiling): Assembly {
  const { format, pixels, advance, outputPitch, meanCount } = tiling;
  const [tiles, leftover] = [Math.floor(format.filters / TILE_FILTERS), format.filters % TILE_FILTERS];
  const size = outputSize(format);
  return assemble({ slots: Object.keys(SLOTS).length }, (asm) => {
    asm.op('subs', WINDOW, 'r0', SETTLED);
    asm.op('subs', STREAM, 'r2', SETTLED);
    asm.addConstant('r0', STREAM, 4 * tiles * tileWords(format, TILE_FILTERS));
    asm.store('r0', asm.slot(SLOTS.tilesEnd));
    asm.store('r1', asm.slot(SLOTS.output));
    asm.store(STREAM, asm.slot(SLOTS.stream));
    const count = 'r3';

    const allFilters = (): void => {
      asm.store(count, asm.slot(SLOTS.count));
      if (tiles > 0) {
        asm.doWhile('ne', tiles, () => {
          writeTile(asm, tiling, TILE_FILTERS);
          asm.op('adds', OUTPUT, OUTPUT, TILE_FILTERS * size);
          asm.store(OUTPUT, asm.slot(SLOTS.output));
          asm.op('cmp', STREAM, TILES_END);
        });
      }
      if (leftover > 0) writeTile(asm, tiling, leftover);
      asm.addConstant(OUTPUT, OUTPUT, (pixels * outputPitch - tiles * TILE_FILTERS) * size);
      asm.store(OUTPUT, asm.slot(SLOTS.output));
      asm.addConstant(WINDOW, WINDOW, 2 * pixels * advance);
      asm.load(STREAM, asm.slot(SLOTS.stream));
      asm.load(count, asm.slot(SLOTS.count));
    };
    asm.countDown(count, (args) => args[3] ?? meanCount, allFilters);
  });
}
