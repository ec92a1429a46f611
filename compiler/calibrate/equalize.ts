/**
 * An activation has one scale, so a channel with a small range gets few codes. Between two convolutions with nothing
 * but Relu or pooling in between, the first can amplify that channel and the second undo it, for the same function.
 */
import { evaluate, evaluateGraph } from '../graph/evaluate/index.ts';
import { positionAlong, shapeAlong, weightsOf } from '../graph/filters.ts';
import type { Graph, Node, Value } from '../graph/graph.ts';
import { GraphIndex, rewriteGraph } from '../graph/rewrite.ts';
import { elementCount, rangeOf, type Tensor, tensor } from '../graph/tensor.ts';
import type { Settings } from './options.ts';
import { type Samples, spreadSamples } from './samples.ts';
import { isQuantized } from './weights.ts';

interface Pair {
  readonly first: Node;
  readonly second: Node;
  /** The largest magnitude in each channel that `second` reads. */
  readonly peaks: Float64Array;
}

const SAMPLES = 32;
/** A channel that the samples hardly stir may yet come alive, so gains are only the root of the shortfall, and capped. */
const LARGEST_GAIN = 8;

export function equalizeChannels(graph: Graph, samples: Samples, { weightBits, actBits }: Settings): Graph {
  // A filter that mixes channels pays for the gains with the precision of its weights.
  const pairs = findPairs(graph).filter(({ second }) => weightBits >= actBits || second.inputs[1].shape[1] === 1);
  if (pairs.length === 0) return graph;
  measurePeaks(graph, pairs, spreadSamples(samples, SAMPLES));
  const outputGains = new Map(pairs.map(({ first, peaks }) => [first, gainsFor(peaks)]));
  const inputGains = new Map(pairs.map(({ second, peaks }) => [second, gainsFor(peaks)]));

  return rewriteGraph(graph, (node, [x, ...parameters], builder) => {
    const [before, after] = [inputGains.get(node), outputGains.get(node)];
    if (!before && !after) return undefined;
    const rescaled = parameters.map((parameter, i) => {
      let { constant } = parameter;
      if (constant && before && i === 0) constant = dividedByInputChannel(constant, before);
      if (constant && after) constant = multipliedByFilter(constant, after);
      return { ...parameter, constant };
    });
    return builder.add(node.op, [x, ...rescaled], node.origin, node.output.name);
  });
}

function findPairs(graph: Graph): Pair[] {
  const index = new GraphIndex(graph);
  return graph.nodes.filter(isFloatConv).flatMap((first) => {
    let second = index.soleUser(first.output);
    while (second && passesGains(second)) second = index.soleUser(second.output);
    return second && isFloatConv(second) ? [{ first, second, peaks: new Float64Array(first.output.shape[1]) }] : [];
  });
}

function isFloatConv(node: Node): boolean {
  const isFixed = node.op.kind === 'conv' && node.inputs.slice(1).every(({ constant }) => constant);
  return isFixed && !weightsOf(node).every((weights) => isQuantized(weights));
}

function passesGains({ op, inputs }: Node): boolean {
  if (op.kind === 'clip') return op.min === 0 && op.max === Infinity;
  return op.kind === 'pool' || (op.kind === 'binary' && op.fn === 'prelu' && inputs[1].constant !== undefined);
}

function measurePeaks(graph: Graph, pairs: readonly Pair[], samples: Samples): void {
  const peaksOf = new Map(pairs.map(({ second, peaks }) => [second.inputs[0], peaks]));
  const record = (value: Value, { shape, data }: Tensor): void => {
    const peaks = peaksOf.get(value);
    if (!peaks) return;
    const channelOf = positionAlong(shape, 1);
    for (let i = 0; i < data.length; i++) {
      const channel = channelOf(i);
      peaks[channel] = Math.max(peaks[channel], Math.abs(data[i]));
    }
  };
  for (const sample of samples) evaluateGraph(graph, sample, record);
}

function gainsFor(peaks: Float64Array): Float64Array {
  const { max } = rangeOf(peaks);
  return peaks.map((peak) => (peak > 0 && max < Infinity ? Math.min(Math.sqrt(max / peak), LARGEST_GAIN) : 1));
}

function multipliedByFilter(parameter: Tensor, gains: Float64Array): Tensor {
  return evaluate({ kind: 'binary', fn: 'mul' }, [parameter, tensor('float64', shapeAlong(parameter.shape, 0), gains)]);
}

function dividedByInputChannel(weights: Tensor, gains: Float64Array): Tensor {
  const groupChannels = weights.shape[1];
  const groupWeights = elementCount(weights.shape) / (gains.length / groupChannels);
  const channelInGroup = positionAlong(weights.shape, 1);
  const gainAt = (i: number): number => gains[Math.floor(i / groupWeights) * groupChannels + channelInGroup(i)];
  return { ...weights, data: weights.data.map((weight, i) => weight / gainAt(i)) };
}
