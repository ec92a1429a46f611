import type { GraphBuilder } from '../graph/builder.ts';
import type { Graph, Node, Value } from '../graph/graph.ts';
import { inferOutput } from '../graph/infer.ts';
import type { Conv, Pool } from '../graph/operations.ts';
import { rewriteGraph } from '../graph/rewrite.ts';
import { sameShape, zeros } from '../graph/tensor.ts';
import { boundsOf } from './bounds.ts';
import { evaluateOn, HORIZON, pointwiseInput, reapply, varyingAxes } from './pointwise.ts';
import { type Tell, tellNobody } from './tally.ts';

/** Cells of fill on both sides of one axis. */
interface Margin {
  readonly before: number;
  readonly after: number;
}

/** A value as `unpadded` within margins. `fills` holds what the margins' cells have become, channel by channel. */
interface Padded {
  readonly unpadded: Value;
  readonly margins: readonly Margin[];
  readonly fills: readonly number[];
}

/** Makes a Pad part of the window that reads it, looking through quantizers, transposes and other pointwise work. */
export function foldPads(graph: Graph, tell: Tell = tellNobody): Graph {
  return rewriteGraph(graph, ({ op, origin, output }, inputs, builder) => {
    if (op.kind !== 'conv' && op.kind !== 'pool') return undefined;
    const padded = asPadded(builder, inputs[0]);
    if (!padded || padded.margins.slice(0, 2).some(isWide)) return undefined;
    const kernel = op.kind === 'pool' ? op.kernel : inputs[1].shape.slice(2);
    const wider = withMargins(op, padded.margins.slice(2));
    const operands = inputs.with(0, padded.unpadded);
    const isSame = padsAlike(builder, op, padded) && alwaysMeetsImage(wider, kernel);
    if (!isSame || !sameShape(inferOutput(wider, operands).shape, output.shape)) return undefined;
    tell('folded {Pad} into windows');
    return builder.add(wider, operands, origin, output.name);
  });
}

function isWide({ before, after }: Margin): boolean {
  return before + after > 0;
}

function asPadded(builder: GraphBuilder, value: Value): Padded | undefined {
  const between: Node[] = [];
  let node = builder.producer(value);
  while (node && node.op.kind !== 'select' && between.length < HORIZON) {
    const input = node.op.kind === 'transpose' ? node.inputs[0] : pointwiseInput(node);
    between.unshift(node);
    node = input && builder.producer(input);
  }
  if (node?.op.kind !== 'select') return undefined;
  let [unpadded] = node.inputs;
  let margins = node.op.indices.flatMap((positions, axis) => marginOf(positions, unpadded.shape[axis]) ?? []);
  if (margins.length < unpadded.shape.length || !margins.some(isWide)) return undefined;

  let cells = zeros(
    unpadded.type,
    unpadded.shape.map((size, axis) => (isWide(margins[axis]) ? 1 : size)),
  );
  cells.data.fill(node.op.fill);
  for (const step of between) {
    const old = margins;
    if (step.op.kind === 'transpose') margins = step.op.permutation.map((axis) => old[axis]);
    else if (varyingAxes(step).some((axis) => isWide(old[axis]))) return undefined;
    cells = evaluateOn(step, cells);
    unpadded = reapply(builder, step, unpadded);
  }
  return { unpadded, margins, fills: [...cells.data] };
}

function marginOf(positions: Int32Array, size: number): Margin | undefined {
  const before = positions.indexOf(0);
  const after = positions.length - before - size;
  const isPad = positions.every((position, i) => position === (i < before || i >= before + size ? -1 : i - before));
  return before >= 0 && after >= 0 && isPad ? { before, after } : undefined;
}

function withMargins(op: Conv | Pool, margins: readonly Margin[]): Conv | Pool {
  const padsBefore = op.padsBefore.map((pad, axis) => pad + margins[axis].before);
  const padsAfter = op.padsAfter.map((pad, axis) => pad + margins[axis].after);
  return { ...op, padsBefore, padsAfter, ...(op.kind === 'pool' && { countPadding: true }) };
}

/** Whether the window's own padding would do what the fill does. */
function padsAlike(builder: GraphBuilder, op: Conv | Pool, { unpadded, fills }: Padded): boolean {
  if (op.kind === 'pool' && op.fn === 'max') {
    const { min } = boundsOf(builder, unpadded);
    return op.dilations.every((dilation) => dilation === 1) && fills.every((fill) => fill <= min);
  }
  const skipsCells =
    op.kind === 'pool' && !op.countPadding && [...op.padsBefore, ...op.padsAfter].some((pad) => pad > 0);
  return !skipsCells && fills.every((fill) => fill === 0);
}

function alwaysMeetsImage({ padsBefore, padsAfter, dilations }: Conv | Pool, kernel: readonly number[]): boolean {
  return kernel.every((size, axis) => Math.max(padsBefore[axis], padsAfter[axis]) <= (size - 1) * dilations[axis]);
}
