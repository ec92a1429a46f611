import type { Graph } from '../graph/graph.ts';
import { rewriteGraph } from '../graph/rewrite.ts';
import { type Tell, tellNobody } from './tally.ts';

/** Computes every node whose inputs are all constant. Quantized weights become float32 values on their grid. */
export function foldConstants(graph: Graph, tell: Tell = tellNobody): Graph {
  return rewriteGraph(graph, ({ op, origin, output }, inputs, builder) => {
    const value = builder.apply(op, inputs, origin, output.name);
    if (value.constant) tell('computed {constant}');
    return value;
  });
}
