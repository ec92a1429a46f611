import type { Graph } from '../graph/graph.ts';
import { rewriteGraph } from '../graph/rewrite.ts';

/** Computes every node whose inputs are all constant. Quantized weights become float32 values on their grid. */
export function foldConstants(graph: Graph): Graph {
  return rewriteGraph(graph, ({ op, origin, output }, inputs, builder) =>
    builder.apply(op, inputs, origin, output.name),
  );
}
