/** The sums of one tile, in registers, and their way to the output. */
import type { ConvLayer } from '../../../../compiler/program/program.ts';
import type { Expr, Pointer } from '../../../kernel/expression.ts';
import type { Block } from '../../../kernel/routine.ts';
import { LANES, type VectorEpilogue } from '../epilogue.ts';
import { i32x4, type Vector, v128 } from '../vector.ts';
import { type Band, loadWide } from './band.ts';
import { filterTilesOf, PAIR, runsOf, type Tile, WIDE_BYTES } from './geometry.ts';

export interface Tiling {
  readonly layer: ConvLayer;
  readonly band: Band;
  readonly tile: Tile;
}

/** By pixel, then by vector of filters. */
type Sums = readonly (readonly Vector[])[];

/**
 * `window` is the first pixel's first input. The loop takes one pair a turn: V8 puts all of a turn's loads first, so a
 * longer turn would spill the sums.
 */
export function multiplyTile(code: Block, { layer, band, tile }: Tiling, window: Pointer, filters: Pointer): Sums {
  const { rows, columns, inputChannels } = layer;
  const runs = runsOf(layer);
  const sums = Array.from({ length: tile.pixels }, () =>
    Array.from({ length: tile.vectors }, () => code.let('sum', v128.zero)),
  );
  const weights = code.pointer('weights', filters);

  function addPair(code: Block, inputs: Pointer): void {
    const factors = sums[0].map((_, vector) => code.let('factors', loadWide(weights, vector * LANES * PAIR)));
    for (const [pixel, ofPixel] of sums.entries()) {
      const pair = code.let('pair', v128.load32_splat(inputs, pixel * columns.stride * inputChannels));
      for (const [vector, sum] of ofPixel.entries()) {
        code.set(sum, i32x4.add(sum, i32x4.dot_i16x8_s(pair, factors[vector])));
      }
    }
    code.advance(weights, tile.vectors * LANES * PAIR);
  }

  code.for('kernel_row', rows.kernel, (code, row) =>
    code.for('kernel_column', runs.perRow, (code, column) => {
      const start = row.mul(rows.dilation * band.pitch).add(column.mul(columns.dilation * inputChannels));
      const run = code.pointer('run', window.plus(start).as('int8'));
      const step = PAIR * WIDE_BYTES;
      code.for('offset', { to: runs.pairs * step, step }, (code, offset) =>
        addPair(code, code.pointer('inputs', run.plus(offset).as('int16'))),
      );
    }),
  );
  return sums;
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
  const { width } = filterTilesOf(layer, tile);
  const transforms = Array.from({ length: Math.ceil(width / LANES) }, (_, vector) =>
    epilogue.at(code, channel.add(vector * LANES), Math.min(LANES, width - vector * LANES)),
  );
  const finish = (code: Block, target: Pointer, ofPixel: readonly Vector[]): void => {
    const results = transforms.map((transform, vector) => code.let('result', transform(code, ofPixel[vector])));
    epilogue.store(code, target, results, width);
  };
  if (!isCompact || tile.pixels === 1) {
    for (const [pixel, ofPixel] of sums.entries()) finish(code, output.plus(pixel * layer.outputChannels), ofPixel);
    return;
  }
  const lanes = LANES * tile.vectors;
  const spilled = code.array('sums', 'int32', tile.pixels * lanes);
  for (const [index, sum] of sums.flat().entries()) v128.store(code, spilled, index * LANES, sum);
  code.for('pixel', tile.pixels, (code, pixel) => {
    const ofPixel = transforms.map((_, vector) => v128.load(spilled, pixel.mul(lanes).add(vector * LANES)));
    finish(code, code.pointer('target', output.plus(pixel.mul(layer.outputChannels))), ofPixel);
  });
}
