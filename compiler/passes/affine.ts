/** Nodes that multiply one activation by constants and add constants. */
import { QcError } from '../errors.ts';
import { broadcastTo } from '../graph/broadcast.ts';
import type { Node, Value } from '../graph/graph.ts';
import { isFloat, type Shape, sameShape, scalar, type Tensor, tensor } from '../graph/tensor.ts';
import { quoted } from '../text.ts';

/** `x * scale + shift`. The tensors are float64, so that nothing is rounded twice, and broadcast against x. */
export interface Affine {
  readonly x: Value;
  readonly scale: Tensor;
  readonly shift: Tensor;
}

export function asAffine(node: Node): Affine | undefined {
  const { op, inputs, output } = node;
  if (op.kind === 'batch-norm') return batchNormAsAffine(node, op.epsilon);
  if (op.kind !== 'binary' || !isFloat(output.type)) return undefined;
  const [a, b] = inputs;
  const [x, constant] = a.constant ? [b, a.constant] : [a, b.constant];
  if (!constant || x.constant || x.type !== output.type || !sameShape(x.shape, output.shape)) return undefined;
  if (!constant.data.every(Number.isFinite)) return undefined;
  const each = (change: (value: number) => number): Tensor =>
    tensor('float64', constant.shape, Float64Array.from(constant.data, change));
  const [same, zero, one] = [each((value) => value), scalar(0, 'float64'), scalar(1, 'float64')];
  switch (op.fn) {
    case 'add':
      return { x, scale: one, shift: same };
    case 'sub':
      return x === a
        ? { x, scale: one, shift: each((value) => -value) }
        : { x, scale: scalar(-1, 'float64'), shift: same };
    case 'mul':
      return { x, scale: same, shift: zero };
    case 'div':
      return x === a && !constant.data.includes(0) ? { x, scale: each((value) => 1 / value), shift: zero } : undefined;
    default:
      return undefined;
  }
}

function batchNormAsAffine({ origin, inputs: [x, ...parameters] }: Node, epsilon: number): Affine {
  const refuse = (reason: string): never => {
    throw new QcError(`${origin.operator} ${quoted(origin.name)} ${reason}`);
  };
  const [gamma, beta, mean, variance] = parameters.map(
    ({ constant }) => constant?.data ?? refuse('computes its parameters at run time. Export the model in eval mode.'),
  );
  const scale = Float64Array.from(gamma, (factor, c) => factor / Math.sqrt(variance[c] + epsilon));
  const shift = scale.map((factor, c) => beta[c] - mean[c] * factor);
  if (!scale.every(Number.isFinite) || !shift.every(Number.isFinite)) {
    refuse('has a parameter that is not finite, or a variance that is not positive. Export the model again.');
  }
  const shape = alongAxis(x.shape, 1);
  return { x, scale: tensor('float64', shape, scale), shift: tensor('float64', shape, shift) };
}

/** One value for each channel, if all the elements of each agree. `channelOf` holds each element's channel. */
export function byChannel(values: Tensor, channelOf: Tensor, channels: number): Float64Array | undefined {
  const spread = broadcastTo(values, channelOf.shape).data;
  const result = new Float64Array(channels);
  for (let i = 0; i < spread.length; i++) result[channelOf.data[i]] = spread[i];
  return spread.every((value, i) => result[channelOf.data[i]] === value) ? result : undefined;
}

/** The shape that broadcasts one value for each position along an axis. */
export function alongAxis(shape: Shape, axis: number): Shape {
  return shape.map((size, each) => (each === axis ? size : 1));
}

/** The constant a, if the node is `a * x` with a at most 1, so that the larger of it and x is a leaky Relu. */
export function asLeak(node: Node | undefined, x: Value): Value | undefined {
  if (node?.op.kind !== 'binary' || node.op.fn !== 'mul' || asAffine(node)?.x !== x) return undefined;
  return node.inputs.find(({ constant }) => constant?.data.every((slope) => slope <= 1));
}
