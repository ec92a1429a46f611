/**
 * The stream: all that a layer reads from flash, in the order of use. For each tile of up to four filters it holds
 * their starting sums, their weights, and their requantization words.
 *
 * A word of weights serves two taps of two filters: each halfword has a byte of the even filter below a byte of the odd
 * one. SXTB16 extracts the even filter. When filters are `merged`, the halfword as a whole is `256 * odd + even`, so it
 * needs no unpacking: its sum less the even filter's is 256 times the odd filter's.
 */
import { atChannel } from '../../../../compiler/program/epilogue.ts';
import type { ConvLayer } from '../../../../compiler/program/program.ts';
import { channelWords, type Requantization, toleratesScale, wordsPerChannel } from '../requantize.ts';
import { type Band, windowFilter } from './band.ts';

export const TILE_FILTERS = 4;
export const MERGE_BITS = 8;

/** `scaled` is merged too, and leaves the division by 256 to the requantization. */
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

export function tileWords({ steps, requantization }: StreamFormat, filters: number): number {
  return filters + steps * Math.ceil(filters / 2) + (requantization ? filters * wordsPerChannel(requantization) : 0);
}

interface Filter {
  readonly channel: number;
  readonly bias: number;
  readonly weights: Int8Array;
}

/** The largest magnitude of the filter's biased sum. */
function peakOf(layer: ConvLayer, { bias, weights }: Filter): number {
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
    const peak = peakOf(layer, odd);
    const overflowsHalfword = odd.weights.some((weight, tap) => weight === -128 && even.weights[tap] < 0);
    if (overflowsHalfword || peak >= 2 ** (31 - MERGE_BITS)) return 'separate';
    if (stage && !toleratesScale(stage, odd.channel, peak, MERGE_BITS)) pairing = 'merged';
  }
  return pairing;
}

function chunks<Item>(items: readonly Item[], size: number): Item[][] {
  return lanesOf(Math.ceil(items.length / size)).map((index) => items.slice(index * size, (index + 1) * size));
}

function packTile(format: StreamFormat, tile: readonly Filter[]): number[] {
  const merged = format.pairing !== 'separate';
  const words = tile.map(({ bias }, lane) =>
    merged && lane % 2 === 1 ? (bias << MERGE_BITS) + tile[lane - 1].bias : bias,
  );
  const halfword = ([even, odd]: readonly Filter[], tap: number): number =>
    (((odd?.weights[tap] ?? 0) << 8) + (merged ? even.weights[tap] : even.weights[tap] & 0xff)) & 0xffff;
  const pairs = chunks(tile, 2);
  for (let tap = 0; tap < 2 * format.steps; tap += 2) {
    for (const pair of pairs) words.push(halfword(pair, tap) | (halfword(pair, tap + 1) << 16));
  }
  const { requantization } = format;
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
