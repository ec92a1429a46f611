/** Convolution on int8: strip by strip, gather the input into a band, then multiply its windows by all filters. */
import type { Implementation, Kernel } from '../../../../compiler/plan/target.ts';
import type { ConvLayer, Layer } from '../../../../compiler/program/program.ts';
import { prepareEpilogue } from '../../../kernel/epilogue.ts';
import { type Expr, literal, type Pointer, table } from '../../../kernel/expression.ts';
import { implement } from '../../../kernel/implement.ts';
import { windowLead } from '../../../kernel/overlap.ts';
import type { Block, Routine } from '../../../kernel/routine.ts';
import { requantizationOf } from '../requantization.ts';
import { type Band, bandBytes, bandOf, roundUpToEven } from './band.ts';
import { prepareGather } from './gather.ts';
import { packStream, type Stream } from './stream.ts';
import { tileRoutine } from './tile.ts';
import { reachesSecondPixel } from './tile-assembly.ts';

interface Variant {
  /** A window of up to this many steps needs no loop. */
  readonly straightSteps: number;
  /** The most steps to write out for a longer one. */
  readonly loopSteps: number;
  readonly widenUnroll: number;
  /** Strips grow no further than this, though two pixels may need more. */
  readonly scratchBytes: number;
}

const FAST: Variant = { straightSteps: 32, loopSteps: 18, widenUnroll: 16, scratchBytes: 1024 };
const SMALL: Variant = { straightSteps: 4, loopSteps: 4, widenUnroll: 4, scratchBytes: 256 };

/** The odd pixel of a row is a small share of the work. */
const ODD_PIXEL_STEPS = 8;

/** Int32 sums wait in scratch for an epilogue that the tiles cannot run. */
function scratchFor(band: Band, { format }: Stream, pixels: number): number {
  return bandBytes(band, pixels) + (format.requantization ? 0 : 4 * pixels * format.filters);
}

/** Splits a row into the fewest strips that fit, of about equal length. Only the last may be odd. */
function stripLength(band: Band, stream: Stream, budget: number): number {
  const width = band.columns.output;
  let longest = 2;
  while (longest < width && scratchFor(band, stream, Math.min(longest + 2, width)) <= budget) longest += 2;
  return Math.min(width, roundUpToEven(Math.ceil(width / Math.ceil(width / longest))));
}

type Multiply = (code: Block, windows: Pointer, output: Pointer, words: Pointer, pixels: Expr) => void;

/** Multiplies a strip two pixels at a time, and its odd pixel alone. */
function prepareMultiply(layer: ConvLayer, band: Band, { format }: Stream, variant: Variant, strip: number): Multiply {
  const { advance } = band;
  const width = band.columns.output;
  const strips = Math.ceil(width / strip);
  const outputPitch = format.requantization ? layer.outputChannels : format.filters;
  const unroll = format.steps <= variant.straightSteps ? format.steps : variant.loopSteps;
  const tiling = { format, advance, outputPitch, unroll };

  if (width === 1 || !reachesSecondPixel(tiling)) {
    const singles = tileRoutine({ ...tiling, pixels: 1, meanCount: width / strips });
    return (code, windows, output, words, pixels) => code.call(singles, windows, output, words, pixels);
  }
  const pairs = tileRoutine({ ...tiling, pixels: 2, meanCount: Math.floor(width / 2) / strips });
  if (width % 2 === 0)
    return (code, windows, output, words, pixels) => code.call(pairs, windows, output, words, half(pixels));

  const single = tileRoutine({ ...tiling, pixels: 1, meanCount: 1, unroll: Math.min(unroll, ODD_PIXEL_STEPS) });
  return (code, windows, output, words, pixels) => {
    const last = pixels.sub(1);
    const callPairs = (code: Block): void => code.call(pairs, windows, output, words, half(pixels));
    const callSingle = (code: Block): void =>
      code.call(single, windows.plus(last.mul(advance)), output.plus(last.mul(outputPitch)), words, 1);
    if (width % strip === 1) code.if(pixels.is('gt', 1), callPairs, undefined, 1);
    else callPairs(code);
    if (strips > 1) code.if(pixels.and(1), callSingle, undefined, 1 / strips);
    else callSingle(code);
  };
}

function half(count: Expr): Expr {
  return count.known === undefined ? count.shr(1) : literal(count.known >> 1);
}

function implementVariant(layer: ConvLayer, band: Band, stream: Stream, variant: Variant): Implementation<Routine> {
  const { filters, requantization } = stream.format;
  const width = band.columns.output;
  const strip = stripLength(band, stream, variant.scratchBytes);
  const meanPixels = width / Math.ceil(width / strip);
  const gather = prepareGather(layer, band, meanPixels, variant.widenUnroll);
  const multiply = prepareMultiply(layer, band, stream, variant, strip);
  const allWords = table('stream', 'int32', stream.words);
  const needs = {
    scratchBytes: scratchFor(band, stream, strip),
    weights: { encoding: 'int8', bytes: layer.weights.length },
    // With one group, all that a strip reads is in the band before it stores anything.
    outputLead: [windowLead(layer, layer.groups === 1 ? 1 : strip)],
  };

  return implement(layer, needs, (code, { inputs: [input], output, scratch }) => {
    const windows = scratch.as('int16');
    const sums = scratch.plus(bandBytes(band, strip)).as('int32');
    const runEpilogue = (code: Block, outputs: Pointer, pixels: Expr, firstChannel: Expr): void => {
      const epilogue = prepareEpilogue(layer);
      code.for('pixel', { to: pixels, turns: meanPixels }, (code, pixel) =>
        code.for('filter', filters, (code, filter) => {
          const sum = code.let('sum', sums.at(pixel.mul(filters).add(filter)));
          const value = epilogue.apply(code, sum, firstChannel.add(filter));
          code.store(outputs, pixel.mul(layer.outputChannels).add(filter), value);
        }),
      );
    };

    code.for('row', band.rows.output, (code, row) =>
      code.for('column', { to: width, step: strip }, (code, column) => {
        const pixels = width % strip === 0 ? literal(strip) : code.let('pixels', literal(width).sub(column).min(strip));
        code.for('group', layer.groups, (code, group) => {
          const firstChannel = group.mul(filters);
          const outputs = output.plus(row.mul(width).add(column).mul(layer.outputChannels).add(firstChannel));
          const words = allWords.plus(group.mul(stream.words.length / layer.groups));
          gather(code, input.plus(group.mul(band.channels)), windows, { row, column, pixels });
          multiply(code, windows, requantization ? outputs : sums, words, pixels);
          if (!requantization) runEpilogue(code, outputs, pixels, firstChannel);
        });
      }),
    );
  });
}

function isInt8Convolution(layer: Layer): layer is ConvLayer {
  if (layer.kind !== 'conv' || layer.accumulator !== 'int32') return false;
  return layer.inputs[0].type === 'int8' && layer.weights instanceof Int8Array;
}

export const dspConv: Kernel<Routine> = {
  name: 'dsp-conv',
  implement(layer) {
    if (!isInt8Convolution(layer)) return [];
    const band = bandOf(layer);
    const stream = packStream(layer, band, requantizationOf(layer, ['int8', 'int16', 'int32']));
    return [FAST, SMALL].map((variant) => implementVariant(layer, band, stream, variant));
  },
};
