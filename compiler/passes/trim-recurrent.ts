/** Stops a recurrent node from keeping states that nothing reads, which spares the RAM of a whole sequence. */
import { evaluate } from '../graph/evaluate/index.ts';
import type { Graph, Node, Value } from '../graph/graph.ts';
import { GraphIndex, rewriteGraph } from '../graph/rewrite.ts';
import { elementCount, type Tensor, zeros } from '../graph/tensor.ts';
import { identityMap } from '../lists.ts';
import type { Tell } from './tally.ts';

/** Marks an element that does not come from the recurrent node. */
const FOREIGN = -1;

export function trimRecurrent(graph: Graph, tell: Tell): Graph {
  const index = new GraphIndex(graph);
  return rewriteGraph(graph, ({ op, origin, output }, inputs, builder) => {
    if (op.kind !== 'recurrent' || !op.keepsSequence) return undefined;
    const steps = inputs[0].shape[0];
    const read = rowsRead(graph, index, output);
    const last = op.reverse ? 0 : steps - 1;
    const keepsSequence = [...read].some((row) => row !== last && row !== steps);
    const keepsCell = read.has(steps);
    if (keepsSequence && keepsCell === op.keepsCell) return undefined;

    tell(keepsSequence ? 'dropped {unread cell state}' : 'kept only the final state of {recurrent layer}');
    const trimmed = builder.add({ ...op, keepsSequence, keepsCell }, inputs, origin, output.name);
    // The old shape comes back as a selection, which moves no data. Unread rows repeat the first.
    const indices = output.shape.map((size) => identityMap(size));
    indices[0] = indices[0].map((row) => {
      if (row === steps) return keepsCell ? trimmed.shape[0] - 1 : 0;
      return keepsSequence ? row : 0;
    });
    return builder.add({ kind: 'select', indices, fill: 0 }, [trimmed], origin, output.name);
  });
}

/** Labels each element with its row, and follows the labels through data movement to whatever computes with them. */
function rowsRead(graph: Graph, index: GraphIndex, stack: Value): Set<number> {
  const rowLength = elementCount(stack.shape.slice(1));
  const data = Int32Array.from({ length: elementCount(stack.shape) }, (_, at) => Math.floor(at / rowLength));
  const labels = new Map<Value, Tensor>([[stack, { type: 'int32', shape: stack.shape, data }]]);
  const labelsOf = (value: Value): Tensor => labels.get(value) ?? foreign(value);
  for (const node of graph.nodes) {
    const { op, inputs, output } = node;
    if (!movesData(node) || !inputs.some((input) => labels.has(input))) continue;
    labels.set(output, evaluate(op.kind === 'select' ? { ...op, fill: FOREIGN } : op, inputs.map(labelsOf)));
  }
  const used = [...labels].filter(([value]) => index.isOutput(value) || !index.users(value).every(movesData));
  return new Set(used.flatMap(([, { data }]) => [...new Set(data)]).filter((row) => row !== FOREIGN));
}

function foreign({ shape }: Value): Tensor {
  const labels = zeros('int32', shape);
  labels.data.fill(FOREIGN);
  return labels;
}

function movesData({ op }: Node): boolean {
  return op.kind === 'reshape' || op.kind === 'transpose' || op.kind === 'select' || op.kind === 'concat';
}
