/** Windows slide over one image, so a fixed batch of images is laid out as one. */
import type { GraphBuilder } from '../graph/builder.ts';
import type { Graph, Node, Value } from '../graph/graph.ts';
import type { Conv, Operation } from '../graph/operations.ts';
import { rewriteGraph } from '../graph/rewrite.ts';

type Emit = (op: Operation, ...inputs: Value[]) => Value;

const SWAP_BATCH_AND_CHANNELS: Operation = { kind: 'transpose', permutation: [1, 0, 2, 3] };

export function unbatchWindows(graph: Graph): Graph {
  return rewriteGraph(graph, (node, inputs, builder) => {
    const { op, output } = node;
    if ((op.kind !== 'conv' && op.kind !== 'pool') || output.shape.length !== 4 || output.shape[0] <= 1) {
      return undefined;
    }
    const emit = emitter(builder, node);
    if (op.kind === 'conv') return convolveStacked(emit, op, inputs, output.shape[2]);
    const [batch, channels, ...image] = inputs[0].shape;
    const asChannels = emit({ kind: 'reshape', shape: [1, batch * channels, ...image] }, inputs[0]);
    return emit({ kind: 'reshape', shape: output.shape }, emit(op, asChannels));
  });
}

function emitter(builder: GraphBuilder, { origin, output }: Node): Emit {
  return (op, ...inputs) => builder.add(op, inputs, origin, output.name);
}

/** Stacks the images with rows of zeros between them, so that they share the weights, and skips the seams' outputs. */
function convolveStacked(emit: Emit, op: Conv, [x, ...parameters]: readonly Value[], outputRows: number): Value {
  const [batch, channels, height, width] = x.shape;
  const [stride] = op.strides;
  const gap = Math.max(op.padsBefore[0], op.padsAfter[0]);
  const outputPitch = Math.max(Math.ceil((height + gap) / stride), outputRows);
  const pitch = outputPitch * stride;
  const spaced = pitch === height ? x : pickRows(emit, x, pitch, (row) => (row < height ? row : -1));
  const stack = emit(
    { kind: 'reshape', shape: [1, channels, batch * pitch, width] },
    emit(SWAP_BATCH_AND_CHANNELS, spaced),
  );
  const sums = emit(op, stack, ...parameters);
  const [, filters, , columns] = sums.shape;
  const wanted = (row: number): number => Math.floor(row / outputRows) * outputPitch + (row % outputRows);
  const kept = pickRows(emit, sums, batch * outputRows, wanted);
  return emit(SWAP_BATCH_AND_CHANNELS, emit({ kind: 'reshape', shape: [filters, batch, outputRows, columns] }, kept));
}

function pickRows(emit: Emit, x: Value, count: number, source: (row: number) => number): Value {
  const indices = x.shape
    .with(2, count)
    .map((length, axis) => Int32Array.from({ length }, (_, index) => (axis === 2 ? source(index) : index)));
  return emit({ kind: 'select', indices, fill: 0 }, x);
}
