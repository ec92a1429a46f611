/** onnxruntime's own quantized operators: each dequantizes, applies a standard operator and quantizes. */
import type { Value } from '../../graph/graph.ts';
import type { Binary } from '../../graph/operations.ts';
import { scalar } from '../../graph/tensor.ts';
import { type Importer, type Importers, resolveAxis, type SourceNode } from '../source-node.ts';
import { channelsFirst, delegate } from './delegate.ts';
import { QOPERATOR, qGemm, realProduct } from './qoperator.ts';
import { dequantized, operandAt, requantized } from './qoperator-operands.ts';
import { QUANTIZERS } from './quantizers.ts';
import { SOFTMAX } from './softmax.ts';
import { WINDOWS } from './windows.ts';

export const MICROSOFT: Importers = {
  QuantizeLinear: QUANTIZERS.QuantizeLinear,
  DequantizeLinear: QUANTIZERS.DequantizeLinear,
  QLinearConv: QOPERATOR.QLinearConv,
  QGemm: qGemm,
  MatMulIntegerToFloat: matMulIntegerToFloat,
  QLinearAdd: ofTwo('add'),
  QLinearMul: ofTwo('mul'),
  QLinearConcat: concat,
  QLinearAveragePool: pooling(WINDOWS.AveragePool),
  QLinearGlobalAveragePool: pooling(WINDOWS.GlobalAveragePool),
  NhwcMaxPool: (node) => channelsFirst(node, node.input(0), true, (x) => delegate(node, WINDOWS.MaxPool, [x])),
  QLinearReduceMean: ofOne(mean),
  QLinearSigmoid: ofOne((node, x) => node.emit({ kind: 'unary', fn: 'sigmoid' }, x)),
  QLinearLeakyRelu: ofOne((node, x) =>
    node.binary('prelu', x, node.constant(scalar(node.attributes.float('alpha', 0.01)))),
  ),
  QLinearSoftmax: ofOne(softmax),
};

function ofOne(apply: (node: SourceNode, x: Value) => Value): Importer {
  return (node) => requantized(node, apply(node, dequantized(node, operandAt(0))), 3);
}

function ofTwo(fn: Binary['fn']): Importer {
  return (node) =>
    requantized(node, node.binary(fn, dequantized(node, operandAt(0)), dequantized(node, operandAt(3))), 6);
}

function pooling(forms: Importers[string]): Importer {
  return ofOne((node, image) =>
    channelsFirst(node, image, node.attributes.flag('channels_last'), (x) => delegate(node, forms, [x])),
  );
}

/** The output's scale and zero point come first. */
function concat(node: SourceNode): Value {
  const parts = [dequantized(node, operandAt(2))];
  for (let first = 5; node.hasInput(first); first += 3) parts.push(dequantized(node, operandAt(first)));
  const axis = resolveAxis(node.attributes.int('axis'), parts[0].shape);
  return requantized(node, node.emit({ kind: 'concat', axis }, ...parts), 0, 2);
}

function mean(node: SourceNode, x: Value): Value {
  const listed = node.attributes.ints('axes', []).map((axis) => resolveAxis(axis, x.shape));
  const axes = [...x.shape.keys()].filter((axis) => listed.length === 0 || listed.includes(axis));
  const y = node.emit({ kind: 'reduce', fn: 'mean', axes }, x);
  const kept = x.shape.filter((_, axis) => !axes.includes(axis));
  return node.attributes.flag('keepdims', true) ? y : node.reshape(y, kept);
}

/** The axis is the last by default, whichever opset's meaning it has. */
function softmax(node: SourceNode, x: Value): Value {
  const opset = node.attributes.has('axis') ? Math.max(node.attributes.int('opset'), 1) : 13;
  return delegate(node, SOFTMAX.Softmax, [x], opset);
}

function matMulIntegerToFloat(node: SourceNode): Value {
  const product = realProduct(node, { codes: 0, scale: 2, zeroPoint: 4 }, { codes: 1, scale: 3, zeroPoint: 5 });
  return node.hasInput(6) ? node.binary('add', product, node.input(6)) : product;
}
