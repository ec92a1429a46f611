/** Nodes that work on each element of one activation, with constants alone beside it. */
import type { GraphBuilder } from '../graph/builder.ts';
import { evaluate } from '../graph/evaluate/index.ts';
import type { UnaryFunction } from '../graph/functions.ts';
import type { Node, Value } from '../graph/graph.ts';
import { isFloat, type Shape, sameShape, type Tensor, tensor } from '../graph/tensor.ts';

/** How many nodes a pattern may span. It keeps the passes linear in the size of the graph. */
export const HORIZON = 24;

const POINTWISE_KINDS = new Set(['binary', 'unary', 'clip', 'quantize', 'threshold', 'dequantize']);
const RISING_CURVES = new Set<UnaryFunction>([
  'erf',
  'exp',
  'floor',
  'round',
  'sigmoid',
  'sign',
  'softplus',
  'softsign',
  'tanh',
]);

/** The node's one activation, if it is pointwise. */
export function pointwiseInput({ op, inputs, output }: Node): Value | undefined {
  const activations = inputs.filter(({ constant }) => !constant);
  const isPointwise = POINTWISE_KINDS.has(op.kind) && activations.length === 1;
  return isPointwise && sameShape(activations[0].shape, output.shape) ? activations[0] : undefined;
}

function constantShapes({ op, inputs, output }: Node): Shape[] {
  if (op.kind === 'quantize') return [op.scale.shape, op.offset.shape, op.zeroPoint.shape];
  if (op.kind === 'dequantize') return [op.scale.shape, op.zeroPoint.shape];
  if (op.kind === 'threshold') return [output.shape.map((_, axis) => (axis === op.axis ? op.thresholds.shape[0] : 1))];
  return inputs.flatMap(({ constant }) => (constant ? [constant.shape] : []));
}

/** The axes along which the node's constants have more than one entry. */
export function varyingAxes(node: Node): number[] {
  const rank = node.output.shape.length;
  const shapes = constantShapes(node);
  return [...node.output.shape.keys()].filter((axis) =>
    shapes.some((shape) => (shape[axis - rank + shape.length] ?? 1) > 1),
  );
}

/** Whether the node, moved to a tensor of this rank, would leave the rank as it is. */
export function fitsRank(node: Node, rank: number): boolean {
  return node.op.kind === 'threshold' || constantShapes(node).every((shape) => shape.length <= rank);
}

/** Whether a larger element never gives a smaller result. Rounding to float32 keeps that true. */
export function neverFalls({ op, inputs }: Node): boolean {
  if (op.kind === 'quantize' || op.kind === 'dequantize') return op.scale.data.every((scale) => scale > 0);
  if (op.kind === 'unary') return RISING_CURVES.has(op.fn);
  if (op.kind !== 'binary') return true;
  const [first, second] = inputs.map(({ constant }) => constant);
  // Integers may wrap around.
  if (!isFloat(inputs[0].type) || op.fn === 'pow') return false;
  if (op.fn === 'add' || op.fn === 'min' || op.fn === 'max') return true;
  if (first && op.fn !== 'mul') return false;
  return op.fn === 'sub' || (first ?? second)?.data.every((value) => value >= 0) === true;
}

/** The same node on another activation. */
export function reapply(builder: GraphBuilder, { op, inputs, origin, output }: Node, x: Value): Value {
  return builder.apply(
    op,
    inputs.map((input) => (input.constant ? input : x)),
    origin,
    output.name,
  );
}

export function evaluateOn({ op, inputs }: Node, x: Tensor): Tensor {
  return evaluate(
    op,
    inputs.map(({ constant }) => constant ?? x),
  );
}

/** What a node that treats all elements alike makes of these. */
export function mapValues(node: Node, values: ArrayLike<number>): number[] {
  const { type, shape } = node.inputs.find(({ constant }) => !constant) ?? node.output;
  return [...evaluateOn(node, tensor(type, [values.length, ...shape.map(() => 1)], values)).data];
}

export function isUniform(node: Node): boolean {
  return varyingAxes(node).length === 0;
}
