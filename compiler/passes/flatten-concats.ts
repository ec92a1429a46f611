import type { Graph, Node, Value } from '../graph/graph.ts';
import { GraphIndex, rewriteGraph } from '../graph/rewrite.ts';
import { type Tell, tellNobody } from './tally.ts';

/** Joins a Concat that only feeds another along the same axis with it, so that each element is copied once. */
export function flattenConcats(graph: Graph, tell: Tell = tellNobody): Graph {
  const index = new GraphIndex(graph);
  const nested = new Set<Value>();
  return rewriteGraph(graph, (node, inputs, builder) => {
    const { op, origin, output } = node;
    if (op.kind !== 'concat') return undefined;
    if (isNested(index, node, op.axis)) {
      tell('flattened {nested Concat}');
      const value = builder.add(op, inputs, origin, output.name);
      nested.add(value);
      return value;
    }
    const leaves: Value[] = [];
    const waiting = inputs.toReversed();
    for (let value = waiting.pop(); value; value = waiting.pop()) {
      const inner = nested.has(value) ? builder.producer(value) : undefined;
      if (inner) for (const input of inner.inputs.toReversed()) waiting.push(input);
      else leaves.push(value);
    }
    return builder.add(op, leaves, origin, output.name);
  });
}

function isNested(index: GraphIndex, { output }: Node, axis: number): boolean {
  const user = index.soleUser(output);
  if (user?.op.kind !== 'concat' || user.op.axis !== axis) return false;
  return user.inputs.indexOf(output) === user.inputs.lastIndexOf(output);
}
