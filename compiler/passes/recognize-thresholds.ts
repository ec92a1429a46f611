/** Standard ONNX spells a threshold quantizer as GreaterOrEqual, Cast and a ReduceSum over a new last axis. */
import type { GraphBuilder } from '../graph/builder.ts';
import { slicesAlong } from '../graph/filters.ts';
import type { Graph, Node, Value } from '../graph/graph.ts';
import { rewriteGraph } from '../graph/rewrite.ts';
import { type Tell, tellNobody } from './tally.ts';

export function recognizeThresholds(graph: Graph, tell: Tell = tellNobody): Graph {
  return rewriteGraph(graph, (node, [x], builder) => {
    const { op, origin, output } = node;
    if (op.kind === 'cast' && x.type === 'bool') {
      // A comparison is 0 or 1 already, so it need not pass through bool.
      const [outcome] = builder.producer(x)?.inputs ?? [];
      if (!outcome || !comparedWithZero(builder, outcome)) return undefined;
      return op.type === outcome.type ? outcome : builder.add(op, [outcome], origin, output.name);
    }
    const sumsLastAxis = op.kind === 'reduce' && op.fn === 'sum' && op.axes.join() === `${x.shape.length - 1}`;
    const count = sumsLastAxis ? countReached(builder, node, x) : undefined;
    if (count) tell('recognized {threshold quantizer}');
    return count;
  });
}

function comparedWithZero(builder: GraphBuilder, outcome: Value): Value | undefined {
  const node = builder.producer(outcome);
  if (node?.op.kind !== 'threshold') return undefined;
  const { data } = node.op.thresholds;
  return data.length === 1 && data[0] === 0 ? node.inputs[0] : undefined;
}

function countReached(builder: GraphBuilder, { origin, output }: Node, outcomes: Value): Value | undefined {
  const margins = comparedWithZero(builder, outcomes);
  const difference = margins && builder.producer(margins);
  if (difference?.op.kind !== 'binary' || difference.op.fn !== 'sub') return undefined;
  const [column, { constant: table }] = difference.inputs;
  if (!table || column.shape.length !== output.shape.length || column.shape.some((n, i) => n !== output.shape[i])) {
    return undefined;
  }
  const steps = table.shape.at(-1) ?? 1;
  const firstAxis = column.shape.length - table.shape.length;
  const [axis = 0, ...others] = table.shape.slice(0, -1).flatMap((size, i) => (size > 1 ? [firstAxis + i] : []));
  const thresholds = { ...table, shape: [table.data.length / steps, steps] };
  const ascends = slicesAlong(thresholds, 0).every((row) => row.every((t, i) => i === 0 || row[i - 1] <= t));
  if (others.length > 0 || !ascends) return undefined;
  const x = builder.add({ kind: 'reshape', shape: column.shape.slice(0, -1) }, [column], origin);
  const counts = builder.add({ kind: 'threshold', thresholds, axis }, [x], origin);
  return builder.add({ kind: 'reshape', shape: output.shape }, [counts], origin, output.name);
}
