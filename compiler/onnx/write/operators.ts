/** Each graph operator in standard ONNX. */
import type { Node, Value } from '../../graph/graph.ts';
import type { Binary, Clip, Pool, Reduce, Sliding, Top } from '../../graph/operations.ts';
import { ELEMENT_TYPES, isFloat } from '../../graph/tensor.ts';
import { clamp } from '../../rounding.ts';
import { writeUnary } from './curves.ts';
import { writeDequantize, writeQuantize, writeThreshold } from './quantizers.ts';
import { writeRecurrent } from './recurrent.ts';
import { writeSelect } from './select.ts';
import { type Attributes, TYPE_CODES, type Writer } from './writer.ts';

const BINARY: Readonly<Record<Binary['fn'], string>> = {
  add: 'Add',
  sub: 'Sub',
  mul: 'Mul',
  div: 'Div',
  pow: 'Pow',
  min: 'Min',
  max: 'Max',
  prelu: 'PRelu',
};

const REDUCE: Readonly<Record<Reduce['fn'], string>> = {
  mean: 'ReduceMean',
  sum: 'ReduceSum',
  max: 'ReduceMax',
  min: 'ReduceMin',
};

const OPSET_WITH_AXES_INPUTS = 18;
const OPSET_WITH_DILATED_AVERAGES = 19;

/** Returns the name of the node's result. */
export function writeNode(w: Writer, { op, inputs, output }: Node): string {
  const [x] = inputs;
  const plain = (opType: string, attributes?: Attributes): string =>
    w.node(
      opType,
      inputs.map((input) => w.nameOf(input)),
      attributes,
    );
  switch (op.kind) {
    case 'conv':
      return plain('Conv', { ...sliding(op), kernel_shape: inputs[1].shape.slice(2), group: op.groups });
    case 'matmul':
      return plain('MatMul');
    case 'pool':
      return writePool(w, op, x);
    case 'reduce':
      return op.fn === 'sum' || w.opset >= OPSET_WITH_AXES_INPUTS
        ? w.node(REDUCE[op.fn], [w.nameOf(x), w.integers(op.axes)])
        : plain(REDUCE[op.fn], { axes: op.axes });
    case 'binary':
      return w.node(
        BINARY[op.fn],
        inputs.map((input) => w.cast(w.nameOf(input), input.type, x.type)),
      );
    case 'unary':
      return writeUnary(w, op, x);
    case 'batch-norm':
      return plain('BatchNormalization', { epsilon: { float: op.epsilon } });
    case 'clip':
      return writeClip(w, op, x);
    case 'softmax':
      return plain('Softmax', { axis: op.axis });
    case 'top':
      return writeTop(w, op, x);
    case 'recurrent':
      return writeRecurrent(w, op, inputs);
    case 'cast':
      return plain('Cast', { to: TYPE_CODES[op.type] });
    case 'quantize':
      return writeQuantize(w, op, x);
    case 'threshold':
      return writeThreshold(w, op, x);
    case 'lookup':
      return w.node('Gather', [
        w.constant(op.table, `${w.stem}_levels`),
        w.cast(w.nameOf(x), x.type, x.type === 'int64' ? 'int64' : 'int32'),
      ]);
    case 'dequantize':
      return writeDequantize(w, op, x);
    case 'reshape':
      return w.reshape(w.nameOf(x), output.shape);
    case 'transpose':
      return plain('Transpose', { perm: op.permutation });
    case 'select':
      return writeSelect(w, op, x);
    case 'concat':
      return plain('Concat', { axis: op.axis });
  }
}

function sliding({ strides, dilations, padsBefore, padsAfter }: Sliding): Attributes {
  const isDilated = dilations.some((dilation) => dilation !== 1);
  return { strides, dilations: isDilated ? dilations : undefined, pads: [...padsBefore, ...padsAfter] };
}

function writePool(w: Writer, op: Pool, x: Value): string {
  const window: Attributes = { ...sliding(op), kernel_shape: op.kernel, ceil_mode: Number(op.ceilMode) };
  if (op.fn === 'max') return w.node('MaxPool', [w.nameOf(x)], window);
  if (window.dilations) w.needOpset(OPSET_WITH_DILATED_AVERAGES);
  return w.node('AveragePool', [w.nameOf(x)], { ...window, count_include_pad: Number(op.countPadding) });
}

function writeClip(w: Writer, { min, max }: Clip, x: Value): string {
  if (min === 0 && max === Infinity && isFloat(x.type)) return w.node('Relu', [w.nameOf(x)]);
  const limits = ELEMENT_TYPES[x.type];
  const bound = (value: number): string =>
    Number.isFinite(value) ? w.number(clamp(value, limits.min, limits.max), x.type) : '';
  return w.node('Clip', [w.nameOf(x), bound(min), bound(max)]);
}

function writeTop(w: Writer, { fn, axis, count, ties, yields }: Top, x: Value): string {
  if (count === 1 && yields === 'indices') {
    return w.node(fn === 'max' ? 'ArgMax' : 'ArgMin', [w.nameOf(x)], {
      axis,
      select_last_index: Number(ties === 'last'),
    });
  }
  const attributes = { axis, largest: Number(fn === 'max') };
  const [values, indices] = w.nodeWithOutputs(2, 'TopK', [w.nameOf(x), w.integers([count])], attributes);
  return yields === 'values' ? values : indices;
}
