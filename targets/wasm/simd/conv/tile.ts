/** The sums of one tile, in registers, and their way to the output. */
import type { Expr, Pointer } from '../../../kernel/expression.ts';
import type { Block } from '../../../kernel/routine.ts';
import { LANES, type VectorEpilogue } from '../epilogue.ts';
import { f32x4, i32x4, type Vector, v128 } from '../vector.ts';
import { type Band, loadWide } from './band.ts';
import { filterTilesOf, PAIR, type Tile, type Tiling, WIDE_BYTES } from './geometry.ts';

/** By pixel, then by vector of filters. */
type Sums = readonly (readonly Vector[])[];

export function zeroSums(code: Block, { pixels, vectors }: Tile): Sums {
  return Array.from({ length: pixels }, () => Array.from({ length: vectors }, () => code.let('sum', v128.zero)));
}

/** Adjacent int16 inputs of the first pixel, and how far on those of the next lie. */
interface Run {
  readonly start: Pointer;
  readonly pairs: number;
  readonly pitch: number;
}

/** Advances `weights`. A turn takes one pair: V8 puts all of its loads first, so more would spill the sums. */
export function accumulateRun(code: Block, sums: Sums, { start, pairs, pitch }: Run, weights: Pointer): void {
  const run = code.pointer('run', start.as('int8'));
  const step = PAIR * WIDE_BYTES;
  code.for('offset', { to: pairs * step, step }, (code, offset) => {
    const inputs = code.pointer('inputs', run.plus(offset).as('int16'));
    const factors = sums[0].map((_, vector) => code.let('factors', loadWide(weights, vector * LANES * PAIR)));
    for (const [pixel, ofPixel] of sums.entries()) {
      const pair = code.let('pair', v128.load32_splat(inputs, pixel * pitch));
      for (const [vector, sum] of ofPixel.entries()) {
        code.set(sum, i32x4.add(sum, i32x4.dot_i16x8_s(pair, factors[vector])));
      }
    }
    code.advance(weights, factors.length * LANES * PAIR);
  });
}

function accumulateFloats(
  code: Block,
  sums: Sums,
  run: Pointer,
  length: number,
  pitch: number,
  weights: Pointer,
): void {
  code.for('index', length, (code, index) => {
    const inputs = code.pointer('inputs', run.plus(index));
    const factors = sums[0].map((_, vector) => code.let('factors', v128.load(weights, vector * LANES)));
    for (const [pixel, ofPixel] of sums.entries()) {
      const x = code.let('x', v128.load32_splat(inputs, pixel * pitch));
      for (const [vector, sum] of ofPixel.entries()) code.set(sum, f32x4.add(sum, f32x4.mul(factors[vector], x)));
    }
    code.advance(weights, factors.length * LANES);
  });
}

/** `window` is the first pixel's first input in the band. */
export function multiplyTile(code: Block, tiling: Tiling, band: Band, window: Pointer, filters: Pointer): Sums {
  const { layer, tile, runs } = tiling;
  const { rows, columns, inputChannels } = layer;
  const sums = zeroSums(code, tile);
  const weights = code.pointer('weights', filters);
  code.for('kernel_row', rows.kernel, (code, row) =>
    code.for('kernel_column', runs.perRow, (code, column) => {
      const start = window.plus(row.mul(rows.dilation * band.pitch).add(column.mul(columns.dilation * inputChannels)));
      const pitch = columns.stride * inputChannels;
      if (band.element === 'int16') accumulateRun(code, sums, { start, pairs: runs.pairs, pitch }, weights);
      else accumulateFloats(code, sums, code.pointer('run', start), runs.length, pitch, weights);
    }),
  );
  return sums;
}

type Finish = (code: Block, target: Pointer, ofPixel: readonly Vector[]) => void;

/** Loads the constants of `width` channels, and gives what finishes and stores them for one pixel. */
export function prepareFinish(code: Block, epilogue: VectorEpilogue, channel: Expr, width: number): Finish {
  const transforms = Array.from({ length: Math.ceil(width / LANES) }, (_, vector) =>
    epilogue.at(code, channel.add(vector * LANES), Math.min(LANES, width - vector * LANES)),
  );
  return (code, target, ofPixel) => {
    const results = transforms.map((transform, vector) => code.let('result', transform(code, ofPixel[vector])));
    epilogue.store(code, target, results, width);
  };
}

export interface Destination {
  readonly epilogue: VectorEpilogue;
  /** The first pixel's first channel. */
  readonly output: Pointer;
  readonly channel: Expr;
  /** Whether one copy of the epilogue serves all pixels, at the price of a trip through memory. */
  readonly isCompact: boolean;
}

export function finishTile(code: Block, { layer, tile }: Tiling, sums: Sums, destination: Destination): void {
  const { epilogue, output, channel, isCompact } = destination;
  const finish = prepareFinish(code, epilogue, channel, filterTilesOf(layer, tile).width);
  if (!isCompact || tile.pixels === 1) {
    for (const [pixel, ofPixel] of sums.entries()) finish(code, output.plus(pixel * layer.outputChannels), ofPixel);
    return;
  }
  const lanes = LANES * tile.vectors;
  const spilled = code.array('sums', 'int32', tile.pixels * lanes);
  for (const [index, sum] of sums.flat().entries()) v128.store(code, spilled, index * LANES, sum);
  code.for('pixel', tile.pixels, (code, pixel) => {
    const ofPixel = sums[0].map((_, vector) => v128.load(spilled, pixel.mul(lanes).add(vector * LANES)));
    finish(code, code.pointer('target', output.plus(pixel.mul(layer.outputChannels))), ofPixel);
  });
}
