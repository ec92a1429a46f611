import type { GraphBuilder } from '../graph/builder.ts';
import type { Graph, Node, Value } from '../graph/graph.ts';
import { GraphIndex, rewriteGraph } from '../graph/rewrite.ts';
import { ELEMENT_TYPES } from '../graph/tensor.ts';
import { clamp } from '../rounding.ts';
import { isUniform, mapValues, neverFalls, reapply } from './pointwise.ts';
import { type Tell, tellNobody } from './tally.ts';

/** Makes a Clip or Relu beside a quantizer part of its limits, so that the limits tell the true width. */
export function mergeClips(graph: Graph, tell: Tell = tellNobody): Graph {
  const index = new GraphIndex(graph);
  return rewriteGraph(graph, (old, inputs, builder) => {
    const before = builder.producer(inputs[0]);
    if (!before || !index.soleUser(old.inputs[0])) return undefined;
    const node = { ...old, inputs };
    const merged =
      clipBefore(builder, before, node) ??
      clipOfCodes(builder, before, node) ??
      (ownsCodes(index, old) ? clipOfValues(builder, before, node) : undefined);
    if (merged) tell('merged {clip} into quantizers');
    return merged;
  });
}

function ownsCodes(index: GraphIndex, clip: Node): boolean {
  const before = index.producer(clip.inputs[0]);
  return before !== undefined && index.soleUser(before.inputs[0]) === before;
}

function withLimits(
  builder: GraphBuilder,
  quantizer: Node,
  x: Value,
  [min, max]: readonly number[],
): Value | undefined {
  const { op, origin, output } = quantizer;
  return op.kind === 'quantize' ? builder.add({ ...op, min, max }, [x], origin, output.name) : undefined;
}

/** A quantizer never falls, so clipping before it is clipping to the codes of the bounds. */
function clipBefore(builder: GraphBuilder, clip: Node, quantizer: Node): Value | undefined {
  if (clip.op.kind !== 'clip' || quantizer.op.kind !== 'quantize') return undefined;
  if (!isUniform(quantizer) || !neverFalls(quantizer)) return undefined;
  return withLimits(builder, quantizer, clip.inputs[0], mapValues(quantizer, mapValues(clip, extremes(clip))));
}

function extremes({ output }: Node): number[] {
  return [ELEMENT_TYPES[output.type].min, ELEMENT_TYPES[output.type].max];
}

function clipOfCodes(builder: GraphBuilder, quantizer: Node, clip: Node): Value | undefined {
  if (quantizer.op.kind !== 'quantize' || clip.op.kind !== 'clip') return undefined;
  return withLimits(builder, quantizer, quantizer.inputs[0], mapValues(clip, [quantizer.op.min, quantizer.op.max]));
}

/** Behind the dequantizer, the bounds have to be the values of codes. */
function clipOfValues(builder: GraphBuilder, dequantizer: Node, clip: Node): Value | undefined {
  const { op } = dequantizer;
  const quantizer = builder.producer(dequantizer.inputs[0]);
  if (clip.op.kind !== 'clip' || op.kind !== 'dequantize' || quantizer?.op.kind !== 'quantize') return undefined;
  if (!isUniform(dequantizer) || !neverFalls(dequantizer)) return undefined;
  const { min, max } = quantizer.op;
  const bounds = mapValues(clip, mapValues(dequantizer, [min, max]));
  const limits = bounds.map((bound) =>
    clamp(Math.round(bound / op.scale.data[0] + op.zeroPoint.data[0]) + 0, min, max),
  );
  if (mapValues(dequantizer, limits).some((value, end) => value !== bounds[end])) return undefined;
  const codes = withLimits(builder, quantizer, quantizer.inputs[0], limits);
  return codes && reapply(builder, dequantizer, codes);
}
