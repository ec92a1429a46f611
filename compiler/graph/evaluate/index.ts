/** What the graph's operators mean. Sums are taken in doubles and rounded once, on the store to the result. */
import { invariant, QcError } from '../../errors.ts';
import { quoted } from '../../text.ts';
import type { Graph, Value } from '../graph.ts';
import { inferOutput } from '../infer.ts';
import type { Operation } from '../operations.ts';
import { elementCount, formatShape, type Tensor } from '../tensor.ts';
import {
  batchNorm,
  binary,
  cast,
  clip,
  convert,
  dequantize,
  lookup,
  quantize,
  threshold,
  unary,
} from './elementwise.ts';
import { matMul } from './matmul.ts';
import { concat, select, transpose } from './movement.ts';
import { recurrent } from './recurrent.ts';
import { reduce, softmax } from './reduce.ts';
import { top } from './top.ts';
import { conv, pool } from './windows.ts';

/** The result may share its data with an input. */
export function evaluate(op: Operation, inputs: readonly Tensor[]): Tensor {
  const { shape } = inferOutput(op, inputs);
  const [x] = inputs;
  switch (op.kind) {
    case 'conv':
      return conv(op, x, inputs[1], inputs.at(2), shape);
    case 'matmul':
      return matMul(x, inputs[1], shape);
    case 'pool':
      return pool(op, x, shape);
    case 'reduce':
      return reduce(op, x, shape);
    case 'binary':
      return binary(op, x, inputs[1], shape);
    case 'unary':
      return unary(op, x);
    case 'batch-norm':
      return batchNorm(op, x, inputs.slice(1));
    case 'threshold':
      return threshold(op, x);
    case 'lookup':
      return lookup(op, x);
    case 'clip':
      return clip(op, x);
    case 'softmax':
      return softmax(op, x);
    case 'recurrent':
      return recurrent(op, inputs, shape);
    case 'top':
      return top(op, x, shape);
    case 'cast':
      return cast(op, x);
    case 'quantize':
      return quantize(op, x);
    case 'dequantize':
      return dequantize(op, x);
    case 'reshape':
      return { ...x, shape };
    case 'transpose':
      return transpose(op, x, shape);
    case 'select':
      return select(op, x, shape);
    case 'concat':
      return concat(op, inputs, shape);
  }
}

/** Runs one sample. `observe` sees each input and each node's result, in running order. */
export function evaluateGraph(
  graph: Graph,
  inputs: readonly Tensor[],
  observe?: (value: Value, tensor: Tensor) => void,
): Tensor[] {
  if (inputs.length !== graph.inputs.length) {
    throw new QcError(`The model takes ${graph.inputs.length} inputs, but got ${inputs.length}. Give one for each.`);
  }
  const known = new Map<Value, Tensor>();
  const define = (value: Value, tensor: Tensor): void => {
    known.set(value, tensor);
    observe?.(value, tensor);
  };
  const read = (value: Value): Tensor => {
    const tensor = value.constant ?? known.get(value);
    invariant(tensor, 'a value is read before it is computed');
    return tensor;
  };
  for (const [i, input] of graph.inputs.entries()) define(input, fitInput(input, inputs[i]));
  for (const node of graph.nodes) define(node.output, evaluate(node.op, node.inputs.map(read)));
  return graph.outputs.map((output) => read(output.value));
}

function fitInput(input: Value, given: Tensor): Tensor {
  if (given.data.length !== elementCount(input.shape)) {
    throw new QcError(
      `Input ${quoted(input.name)} has shape ${formatShape(input.shape)}, but the data has shape ` +
        `${formatShape(given.shape)}. Give one sample of the input's shape.`,
    );
  }
  return convert({ ...given, shape: input.shape }, input.type);
}
