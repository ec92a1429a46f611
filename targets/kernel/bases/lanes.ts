/**
 * Sums of activations for several pixels at once. A word holds two pixels as `low + (high << 16)`, which plain 32-bit
 * additions keep; a single pixel is an int16. Sums of up to 256 int8 values fit.
 */
import type { Slicing } from '../../../compiler/encodings/plane-stream.ts';
import type { ElementType } from '../../../compiler/graph/tensor.ts';
import { type Expr, literal, type Pointer } from '../expression.ts';
import { type Assembly, type Block, type Routine, readable, routine, scalarParameter, writable } from '../routine.ts';

export interface Tiling extends Slicing {
  /** 1, or an even number. */
  readonly pixels: number;
  /** Whether the sums of each four activations are tabulated; if not, they are added one by one. */
  readonly tabulates: boolean;
}

/** An instruction set's own versions of the routines that take the time. */
export interface PlaneRoutines {
  tabulate?(tiling: Tiling, meanTables: number): Assembly | undefined;
  sumPlanes?(tiling: Tiling, meanPlanes: number, meanUnits: number): Assembly | undefined;
  /** Holds an entry of eight pixels in one register. */
  readonly wholeEntries?: EntryArithmetic;
}

/** Computes on the part of an entry that fills a register. */
export interface EntryArithmetic {
  readonly words: number;
  splat(word: number): Expr;
  load(from: Pointer, index: number): Expr;
  store(code: Block, to: Pointer, index: number, value: Expr): void;
  add(a: Expr, b: Expr): Expr;
  sub(a: Expr, b: Expr): Expr;
  xor(a: Expr, b: Expr): Expr;
}

function arithmeticOf(tiling: Tiling, { wholeEntries }: PlaneRoutines): EntryArithmetic {
  if (wholeEntries?.words === laneWords(tiling).length) return wholeEntries;
  return {
    words: 1,
    splat: (word) => literal(word, tiling.pixels === 1 ? 'i32' : 'u32'),
    load: (from, index) => from.at(index),
    store: (code, to, index, value) => code.store(to, index, value),
    add: (a, b) => a.add(b),
    sub: (a, b) => a.sub(b),
    xor: (a, b) => a.xor(b),
  };
}

export const INDEX_BITS = 4;
export const TABLE_ENTRIES = 2 ** INDEX_BITS;
/** Starting a sum here keeps the low lane from borrowing, and toggling this bit afterwards leaves two int16. */
export const LANE_BIAS = 0x8000;

export function laneElement({ pixels }: Tiling): ElementType {
  return pixels === 1 ? 'int16' : 'uint32';
}

/** The elements that hold one value for each pixel. */
export function laneWords({ pixels }: Tiling): number[] {
  return Array.from({ length: Math.ceil(pixels / 2) }, (_, word) => word);
}

export function entryBytes({ pixels }: Tiling): number {
  return 2 * pixels;
}

export function tableBytes(tiling: Tiling, positions: number): number {
  return (tiling.tabulates ? (positions / INDEX_BITS) * TABLE_ENTRIES : positions) * entryBytes(tiling);
}

/** The entry that holds one position's activations by themselves. */
export function entryOf({ tabulates }: Tiling, position: Expr): Expr {
  if (!tabulates) return position;
  const within = literal(1).shl(position.and(INDEX_BITS - 1));
  return position.shr(Math.log2(INDEX_BITS)).mul(TABLE_ENTRIES).add(within);
}

export function joinLanes({ pixels }: Tiling, word: number, activation: (pixel: number) => Expr): Expr {
  if (pixels === 1) return activation(0);
  const [low, high] = [activation(2 * word), activation(2 * word + 1)];
  return low.add(high.shl(16)).to('u32');
}

function biasOf({ pixels }: Tiling): number {
  return pixels === 1 ? 0 : LANE_BIAS;
}

export function startSums(code: Block, tiling: Tiling, { words, splat } = arithmeticOf(tiling, {})): Expr[] {
  return Array.from({ length: laneWords(tiling).length / words }, () => code.let('sum', splat(biasOf(tiling))));
}

export function storeSums(
  code: Block,
  tiling: Tiling,
  to: Pointer,
  sums: readonly Expr[],
  { store, xor, splat } = arithmeticOf(tiling, {}),
): void {
  for (const [word, sum] of sums.entries()) store(code, to, word, xor(sum, splat(biasOf(tiling))));
}

/** Hands over each pixel's value, from what `storeSums` wrote. */
export function forEachLane(
  code: Block,
  tiling: Tiling,
  from: Pointer,
  visit: (value: Expr, pixel: number) => void,
): void {
  for (const word of laneWords(tiling)) {
    const lanes = code.let('lanes', from.at(word).to('i32'));
    if (tiling.pixels === 1) visit(lanes, 0);
    else {
      visit(lanes.shl(16).shr(16), 2 * word);
      visit(lanes.shr(16), 2 * word + 1);
    }
  }
}

/** In this order each entry differs from the one before in one activation. */
export function grayCode(): { entry: number; bit: number; adds: boolean }[] {
  return Array.from({ length: TABLE_ENTRIES - 1 }, (_, previous) => {
    const step = previous + 1;
    const [entry, bit] = [step ^ (step >> 1), 31 - Math.clz32(step & -step)];
    return { entry, bit, adds: ((entry >> bit) & 1) === 1 };
  });
}

export function tabulateRoutine(tiling: Tiling, tuned: PlaneRoutines, meanTables: number): Routine {
  const [tables, count] = [writable('tables', laneElement(tiling)), scalarParameter('count')];
  const words = laneWords(tiling).length;
  const part = arithmeticOf(tiling, tuned);
  const comment = 'Completes tables of subset sums, given entries 1, 2, 4 and 8.';
  const header = {
    name: 'tabulate',
    comment,
    parameters: [tables, count],
    assembly: tuned.tabulate?.(tiling, meanTables),
  };
  return routine(header, (code) =>
    code.for('table', { to: count, turns: meanTables }, (code, index) =>
      code.for('word', { to: words, step: part.words }, (code, word) => {
        const entries = code.pointer('entries', tables.plus(index.mul(TABLE_ENTRIES * words).add(word)));
        const terms = Array.from({ length: INDEX_BITS }, (_, bit) => code.let('x', part.load(entries, words << bit)));
        const sum = code.let('sum', part.splat(0));
        part.store(code, entries, 0, part.splat(0));
        for (const { entry, bit, adds } of grayCode()) {
          code.set(sum, (adds ? part.add : part.sub)(sum, terms[bit]));
          if (entry & (entry - 1)) part.store(code, entries, entry * words, sum);
        }
      }),
    ),
  );
}

export function sumPlanesRoutine(tiling: Tiling, tuned: PlaneRoutines, meanPlanes: number, meanUnits: number): Routine {
  const element = laneElement(tiling);
  const [results, tables, bits] = [writable('sums', element), readable('tables', element), readable('bits', 'uint8')];
  const [planes, units] = [scalarParameter('planes'), scalarParameter('units')];
  const words = laneWords(tiling).length;
  const header = {
    name: 'sum_planes',
    comment: 'For each of one or more planes, sums the activations at its set bits.',
    parameters: [results, tables, bits, units, planes],
    assembly: tuned.sumPlanes?.(tiling, meanPlanes, meanUnits),
  };
  const part = arithmeticOf(tiling, tuned);
  const byteEntries = tableBytes(tiling, 8) / entryBytes(tiling);

  function addByte(code: Block, sums: readonly Expr[], entries: Pointer, byte: Expr): void {
    const add = (code: Block, entry: Expr): void => {
      const values = code.pointer('entry', entries.plus(entry.mul(words)));
      for (const [word, sum] of sums.entries()) code.set(sum, part.add(sum, part.load(values, word)));
    };
    if (tiling.tabulates) {
      add(code, byte.and(TABLE_ENTRIES - 1));
      add(code, byte.shr(INDEX_BITS).add(TABLE_ENTRIES));
    } else code.for('bit', 8, (code, bit) => code.if(byte.shr(bit).and(1), (code) => add(code, bit)));
  }

  return routine(header, (code) => {
    const bytes = code.named('bytes', units.mul(tiling.unitBytes));
    code.for('plane', { to: planes, turns: meanPlanes }, (code, plane) => {
      const sums = startSums(code, tiling, part);
      const entries = code.pointer('entries', tables);
      code.for('i', { to: bytes, turns: meanUnits * tiling.unitBytes }, (code, i) => {
        addByte(code, sums, entries, code.let('byte', bits.at(i)));
        code.advance(entries, byteEntries * words);
      });
      code.advance(bits, bytes);
      storeSums(code, tiling, results.plus(plane.mul(words)), sums, part);
    });
  });
}
