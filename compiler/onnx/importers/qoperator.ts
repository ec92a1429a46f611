/**
 * Convolutions and matrix products on codes. Weights stay whole numbers and their scale comes last, so that an int32
 * bias keeps every bit, which it would not as a float32 beside scaled weights.
 */
import { QcError } from '../../errors.ts';
import { broadcastsTo } from '../../graph/broadcast.ts';
import { convert } from '../../graph/evaluate/elementwise.ts';
import type { Value } from '../../graph/graph.ts';
import { formatShape, scalar, type Tensor } from '../../graph/tensor.ts';
import type { Importers, SourceNode } from '../source-node.ts';
import { channelsFirst, delegate } from './delegate.ts';
import {
  along,
  codesAt,
  dequantized,
  type Operand,
  operandAt,
  requantized,
  zeroPointAt,
} from './qoperator-operands.ts';
import { readScale } from './quantizers.ts';
import { WINDOWS } from './windows.ts';

export const QOPERATOR: Importers = {
  QLinearConv: qLinearConv,
  QLinearMatMul: (node) => requantized(node, realProduct(node, operandAt(0), operandAt(3)), 6),
  ConvInteger: (node) => {
    const filterAxes = node.input(1).shape.length - 1;
    return delegate(node, WINDOWS.Conv, [centred(node, 0, 2, 0), centred(node, 1, 3, filterAxes)]);
  },
  MatMulInteger: (node) => node.emit({ kind: 'matmul' }, centred(node, 0, 2, 1), centred(node, 1, 3, 0)),
};

/** Codes less their zero point, as int32. */
function centred(node: SourceNode, codes: number, zeroPoint: number, trailing: number): Value {
  const wide = node.emit({ kind: 'cast', type: 'int32' }, codesAt(node, codes));
  return node.binary('sub', wide, fitted(node, zeroPointAt(node, zeroPoint, trailing), 'zero point', wide));
}

/** Codes less their zero point, as float32. */
function unscaled(node: SourceNode, operand: Operand, trailing: number): Value {
  const zeroPoint = zeroPointAt(node, operand.zeroPoint, trailing);
  return node.emit({ kind: 'dequantize', scale: scalar(1), zeroPoint }, codesAt(node, operand.codes));
}

function fitted(node: SourceNode, parameter: Tensor, role: string, x: Value): Value {
  if (broadcastsTo(parameter.shape, x.shape)) return node.constant(parameter);
  throw new QcError(
    `its ${role} of shape ${formatShape(parameter.shape)} does not fit a tensor of shape ${formatShape(x.shape)}`,
  );
}

/** Adds the bias at input `index`, which counts in units of the first operand's scale, as `sums` do. */
function withBias(node: SourceNode, sums: Value, index: number, trailing: number): Value {
  if (!node.hasInput(index)) return sums;
  codesAt(node, index);
  const bias = fitted(node, convert(along(node.constantInput(index, 'bias'), trailing), 'float64'), 'bias', sums);
  const unit = fitted(node, along(readScale(node, 1), 1), 'scale', sums);
  return node.binary('add', sums, node.binary('mul', bias, unit));
}

function withWeightScale(node: SourceNode, sums: Value, weights: Operand, trailing: number): Value {
  return node.binary('mul', sums, fitted(node, along(readScale(node, weights.scale), trailing), 'weight scale', sums));
}

function qLinearConv(node: SourceNode): Value {
  const weights = operandAt(3);
  const spatialAxes = node.input(0).shape.length - 2;
  const y = channelsFirst(node, dequantized(node, operandAt(0)), node.attributes.flag('channels_last'), (x) => {
    const sums = delegate(node, WINDOWS.Conv, [x, unscaled(node, weights, spatialAxes + 1)]);
    return withWeightScale(node, withBias(node, sums, 8, spatialAxes), weights, spatialAxes);
  });
  return requantized(node, y, 6);
}

/** Parameters may differ by row of `a` and by column of `b`. */
export function realProduct(node: SourceNode, a: Operand, b: Operand): Value {
  const left = dequantized(node, a, 1);
  if (!node.input(b.codes).constant) return node.emit({ kind: 'matmul' }, left, dequantized(node, b));
  return withWeightScale(node, node.emit({ kind: 'matmul' }, left, unscaled(node, b, 0)), b, 0);
}

/** Without an output scale the result is real. */
export function qGemm(node: SourceNode): Value {
  const { attributes } = node;
  const weights = operandAt(3);
  const oriented = (x: Value, transposed: boolean): Value => {
    if (x.shape.length !== 2) throw new QcError(`an input has shape ${formatShape(x.shape)}, not a matrix's`);
    return transposed ? node.emit({ kind: 'transpose', permutation: [1, 0] }, x) : x;
  };
  const a = oriented(dequantized(node, operandAt(0)), attributes.flag('transA'));
  const b = oriented(unscaled(node, weights, Number(attributes.flag('transB'))), attributes.flag('transB'));
  const product = withWeightScale(node, withBias(node, node.emit({ kind: 'matmul' }, a, b), 6, 0), weights, 0);
  const alpha = attributes.float('alpha', 1);
  const y = alpha === 1 ? product : node.binary('mul', product, node.constant(scalar(alpha)));
  return node.hasInput(7) ? requantized(node, y, 7) : y;
}
