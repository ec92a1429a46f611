/**
 * The stream: all that a layer reads from flash, in the order of use. For each tile of up to four filters it holds
 * their starting sums, their weights, any late biases, and their requantization words.
 *
 * A word of weights serves two taps of two filters: each halfword has a byte of the even filter below a byte of the odd
 * one. SXTB16 extracts the even filter. When filters are `merged`, the halfword as a whole is `256 * odd + even`, so it
 * needs no unpacking: its sum less the even filter's is 256 times the odd filter's.
 */
import { atChannel } from '../../../../compiler/program/epilogue.ts';
import type { ConvLayer } from '../../../../compiler/program/program.ts';
import { chunks } from '../../cursor.ts';
import type { Requantization } from '../requantization.ts';
import { channelWords, scaledBias, toleratesScale, wordsPerChannel } from '../requantize.ts';
import { type Band, windowFilter } from './band.ts';

export const TILE_FILTERS = 4;
export const MERGE_BITS = 8;

/** `merged` divides by 256 and then adds the bias. `scaled` is merged too, and lets the requantization divide. */
export type Pairing = 'separate' | 'merged' | 'scaled';

export interface StreamFormat {
  /** In one group. */
  readonly filters: number;
  /** Pairs of taps in a window. */
  readonly steps: number;
  readonly pairing: Pairing;
  /** Without one, tiles store their int32 sums. */
  readonly requantization?: Requantization;
}

export interface Stream {
  readonly format: StreamFormat;
  readonly words: Int32Array;
}

export function lanesOf(count: number): number[] {
  return Array.from({ length: count }, (_, lane) => lane);
}

/** The order in which a tile finishes its filters, and so that of their requantization words. */
export function finishingOrder(filters: number): number[] {
  return [0, 2, 1, 3].filter((lane) => lane < filters);
}

/** How many bits too high a lane's sum reaches the requantization. */
export function scaleBits({ pairing }: StreamFormat, lane: number): number {
  return pairing === 'scaled' && lane % 2 === 1 ? MERGE_BITS : 0;
}

/** The lanes whose bias comes after the weights, as 256 times it may not fit. They start from the even lane's sum. */
export function lateLanes({ pairing }: StreamFormat, filters: number): number[] {
  return lanesOf(filters).filter((lane) => pairing === 'merged' && lane % 2 === 1);
}

/** The lanes whose starting sums the stream holds. */
export function earlyLanes(format: StreamFormat, filters: number): number[] {
  return lanesOf(filters).filter((lane) => !lateLanes(format, filters).includes(lane));
}

/** The lane whose starting sum this one takes. */
export function startingLane({ pairing }: StreamFormat, lane: number): number {
  return pairing === 'merged' ? lane & ~1 : lane;
}

export function tileWords({ steps, requantization }: StreamFormat, filters: number): number {
  return filters + steps * Math.ceil(filters / 2) + (requantization ? filters * wordsPerChannel(requantization) : 0);
}

interface Filter {
  readonly channel: number;
  readonly bias: number;
  readonly weights: Int8Array;
}

/** The largest magnitude of the weighted sum plus `bias`. */
function peakOf(layer: ConvLayer, weights: Int8Array, bias: number): number {
  const { range } = layer.inputs[0];
  const [low, high] = [Math.min(range.min, layer.padValue), Math.max(range.max, layer.padValue)];
  let [least, most] = [bias, bias];
  for (const weight of weights) {
    least += weight * (weight < 0 ? high : low);
    most += weight * (weight < 0 ? low : high);
  }
  return Math.max(-least, most);
}

/** The fastest pairing that is exact for all pairs of filters. */
function choosePairing(layer: ConvLayer, pairs: readonly (readonly Filter[])[], stage?: Requantization): Pairing {
  let pairing: Pairing = stage ? 'scaled' : 'merged';
  for (const [even, odd] of pairs) {
    if (!odd) continue;
    const overflowsHalfword = odd.weights.some((weight, tap) => weight === -128 && even.weights[tap] < 0);
    if (overflowsHalfword || peakOf(layer, odd.weights, 0) >= 2 ** (31 - MERGE_BITS)) return 'separate';
    const peak = peakOf(layer, odd.weights, odd.bias);
    if (stage && !toleratesScale(stage, odd.channel, peak, MERGE_BITS)) pairing = 'merged';
  }
  return pairing;
}

function packTile(format: StreamFormat, tile: readonly Filter[]): number[] {
  const { requantization } = format;
  const merged = format.pairing !== 'separate';
  const words = earlyLanes(format, tile.length).map((lane) =>
    requantization && scaleBits(format, lane) > 0
      ? scaledBias(requantization, tile[lane].channel, MERGE_BITS) + tile[lane - 1].bias
      : tile[lane].bias,
  );
  const halfword = ([even, odd]: readonly Filter[], tap: number): number =>
    (((odd?.weights[tap] ?? 0) << 8) + (merged ? even.weights[tap] : even.weights[tap] & 0xff)) & 0xffff;
  const pairs = chunks(tile, 2);
  for (let tap = 0; tap < 2 * format.steps; tap += 2) {
    for (const pair of pairs) words.push(halfword(pair, tap) | (halfword(pair, tap + 1) << 16));
  }
  words.push(...lateLanes(format, tile.length).map((lane) => tile[lane].bias));
  if (!requantization) return words;
  const order = finishingOrder(tile.length);
  return words.concat(
    order.flatMap((lane) => channelWords(requantization, tile[lane].channel, scaleBits(format, lane))),
  );
}

export function packStream(layer: ConvLayer, band: Band, requantization?: Requantization): Stream {
  const all = lanesOf(layer.outputChannels).map((channel) => ({
    channel,
    bias: requantization ? atChannel(requantization.bias, channel) : 0,
    weights: windowFilter(layer, band, channel),
  }));
  const filters = layer.outputChannels / layer.groups;
  const tiles = chunks(all, filters).flatMap((group) => chunks(group, TILE_FILTERS));
  const pairs = tiles.flatMap((tile) => chunks(tile, 2));
  const pairing = choosePairing(layer, pairs, requantization);
  const format = { filters, steps: band.windowLength / 2, pairing, requantization };
  return { format, words: Int32Array.from(tiles.flatMap((tile) => packTile(format, tile))) };
}
