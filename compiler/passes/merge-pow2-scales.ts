/**
 * Networks trained with power-of-two thresholds (TQT) share one scale among the inputs of each Add, bias, Concat and
 * LeakyRelu. Lowering and the Concat passes make shifts or nothing of the first three. This pass does the fourth.
 */
import type { GraphBuilder } from '../graph/builder.ts';
import type { Graph, Node, Value } from '../graph/graph.ts';
import { rewriteGraph } from '../graph/rewrite.ts';
import { asLeak } from './affine.ts';
import { restoresCodes } from './bounds.ts';
import { neverFalls, reapply } from './pointwise.ts';
import { type Tell, tellNobody } from './tally.ts';

/** Where x lies on q's grid, `max(x, q(a * x))` is `q(prelu(x, a))`: a chain, which fits in the producer's epilogue. */
export function mergePow2Scales(graph: Graph, tell: Tell = tellNobody): Graph {
  return rewriteGraph(graph, (node, [a, b], builder) => {
    if (node.op.kind !== 'binary' || node.op.fn !== 'max') return undefined;
    const merged = sharedLeak(builder, node, a, b) ?? sharedLeak(builder, node, b, a);
    if (merged) tell('merged {shared-scale LeakyRelu} into epilogues');
    return merged;
  });
}

function sharedLeak(builder: GraphBuilder, { origin }: Node, x: Value, leaked: Value): Value | undefined {
  const [own, dequantizer] = [builder.producer(x), builder.producer(leaked)];
  const quantizer = dequantizer && builder.producer(dequantizer.inputs[0]);
  if (!own || !dequantizer || !quantizer || !isSameDequantizer(own, dequantizer)) return undefined;
  const slope = asLeak(builder.producer(quantizer.inputs[0]), x);
  if (!slope || !neverFalls(own) || !restoresCodes(builder, own, quantizer)) return undefined;
  const bent = builder.add({ kind: 'binary', fn: 'prelu' }, [x, slope], origin);
  return reapply(builder, dequantizer, reapply(builder, quantizer, bent));
}

function isSameDequantizer({ op: a }: Node, { op: b }: Node): boolean {
  if (a.kind !== 'dequantize' || b.kind !== 'dequantize') return false;
  return (
    b.scale.data.every((scale) => scale === a.scale.data[0]) &&
    b.zeroPoint.data.every((zero) => zero === a.zeroPoint.data[0])
  );
}
