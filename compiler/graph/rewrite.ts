/** What passes are made of: a rebuild of the graph node by node, and an index of who makes and reads each value. */
import { invariant } from '../errors.ts';
import { GraphBuilder } from './builder.ts';
import type { Graph, Node, Value } from './graph.ts';
import { sameShape } from './tensor.ts';

/**
 * Sees a node of the old graph with its inputs' counterparts in the new one. It returns the new value, of the same type
 * and shape, that replaces the node's output, or `undefined` to keep the node.
 */
export type Rewriter = (node: Node, inputs: readonly Value[], builder: GraphBuilder) => Value | undefined;

export function rewriteGraph(graph: Graph, rewriter: Rewriter): Graph {
  const builder = new GraphBuilder();
  const counterparts = new Map(
    graph.inputs.map((input) => [input, builder.input(input.name, input.type, input.shape)]),
  );
  const counterpart = (value: Value): Value => counterparts.get(value) ?? value;
  for (const node of graph.nodes) {
    const { op, origin, output } = node;
    const inputs = node.inputs.map(counterpart);
    const value = rewriter(node, inputs, builder) ?? builder.add(op, inputs, origin, output.name);
    invariant(value.type === output.type && sameShape(value.shape, output.shape), `a rewrite retyped a ${op.kind}`);
    counterparts.set(output, value);
  }
  const outputs = graph.outputs.map(({ name, value }) => ({ name, value: counterpart(value) }));
  return builder.finish(outputs, graph.metadata);
}

export class GraphIndex {
  private readonly producers = new Map<Value, Node>();
  private readonly readers = new Map<Value, Node[]>();
  private readonly outputs: ReadonlySet<Value>;

  constructor(graph: Graph) {
    this.outputs = new Set(graph.outputs.map((output) => output.value));
    for (const node of graph.nodes) {
      this.producers.set(node.output, node);
      for (const input of new Set(node.inputs)) {
        const readers = this.readers.get(input) ?? [];
        readers.push(node);
        this.readers.set(input, readers);
      }
    }
  }

  /** Inputs and constants have none. */
  producer(value: Value): Node | undefined {
    return this.producers.get(value);
  }

  /** In running order, each node once. */
  users(value: Value): readonly Node[] {
    return this.readers.get(value) ?? [];
  }

  /** The one node that reads the value, if nothing else does, not even the caller. */
  soleUser(value: Value): Node | undefined {
    const users = this.users(value);
    return users.length === 1 && !this.isOutput(value) ? users[0] : undefined;
  }

  isOutput(value: Value): boolean {
    return this.outputs.has(value);
  }
}
