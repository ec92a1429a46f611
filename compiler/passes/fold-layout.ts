import type { GraphBuilder } from '../graph/builder.ts';
import type { Graph, Node, Value } from '../graph/graph.ts';
import type { Select } from '../graph/operations.ts';
import { rewriteGraph } from '../graph/rewrite.ts';
import { type Shape, sameShape } from '../graph/tensor.ts';
import { fills } from './bounds.ts';

/** Merges chains of reshapes, of transposes and of selects, and drops the nodes that change nothing. */
export function foldLayout(graph: Graph): Graph {
  return rewriteGraph(graph, (node, inputs, builder) => {
    const { op } = node;
    const [x] = inputs;
    switch (op.kind) {
      case 'reshape':
        return reshape(builder, node, x);
      case 'transpose':
        return transpose(builder, node, x, op.permutation);
      case 'select':
        return select(builder, node, x, op);
      case 'cast':
        return op.type === x.type ? x : undefined;
      case 'concat':
        return inputs.length === 1 ? x : undefined;
      default:
        return undefined;
    }
  });
}

function reshape(builder: GraphBuilder, { origin, output }: Node, x: Value): Value {
  const before = builder.producer(x);
  const source = before?.op.kind === 'reshape' ? before.inputs[0] : x;
  if (sameShape(source.shape, output.shape)) return source;
  return builder.add({ kind: 'reshape', shape: output.shape }, [source], origin, output.name);
}

function transpose(builder: GraphBuilder, node: Node, x: Value, permutation: readonly number[]): Value {
  const before = builder.producer(x);
  if (before?.op.kind === 'transpose') {
    const first = before.op.permutation;
    const both = permutation.map((axis) => first[axis]);
    return transpose(builder, node, before.inputs[0], both);
  }
  if (keepsElementOrder(x.shape, permutation)) return reshape(builder, node, x);
  return builder.add({ kind: 'transpose', permutation }, [x], node.origin, node.output.name);
}

function keepsElementOrder(shape: Shape, permutation: readonly number[]): boolean {
  const longAxes = permutation.filter((axis) => shape[axis] !== 1);
  return longAxes.every((axis, i) => i === 0 || longAxes[i - 1] < axis);
}

function select(builder: GraphBuilder, node: Node, x: Value, op: Select): Value {
  const before = builder.producer(x);
  if (before?.op.kind === 'select') {
    const both = composeSelects(before.op, op);
    if (both) return select(builder, node, before.inputs[0], both);
  }
  const keepsAll = op.indices.every((positions) => positions.every((position, i) => position === i));
  if (keepsAll && sameShape(x.shape, node.output.shape)) return x;
  return builder.add(op, [x], node.origin, node.output.name);
}

/** Impossible where the two fill with different values. */
function composeSelects(first: Select, second: Select): Select | undefined {
  if (fills(first) && fills(second) && first.fill !== second.fill) return undefined;
  const indices = second.indices.map((positions, axis) => positions.map((i) => (i < 0 ? -1 : first.indices[axis][i])));
  return { kind: 'select', indices, fill: fills(first) ? first.fill : second.fill };
}
