/** A QOperator node lists each operand as codes, a scale and a zero point. */
import { QcError } from '../../errors.ts';
import type { Value } from '../../graph/graph.ts';
import { isFloat, scalar, type Tensor } from '../../graph/tensor.ts';
import { quoted } from '../../text.ts';
import type { SourceNode } from '../source-node.ts';
import { readScale } from './quantizers.ts';

/** Input positions. */
export interface Operand {
  readonly codes: number;
  readonly scale: number;
  readonly zeroPoint: number;
}

export function operandAt(first: number): Operand {
  return { codes: first, scale: first + 1, zeroPoint: first + 2 };
}

export function codesAt(node: SourceNode, index: number): Value {
  const codes = node.input(index);
  if (isFloat(codes.type)) throw new QcError(`its input ${quoted(codes.name)} is ${codes.type}, not an integer type`);
  return codes;
}

/** A parameter with several values runs along the axis that has `trailing` axes after it. */
export function along(parameter: Tensor, trailing: number): Tensor {
  if (parameter.data.length === 1) return { ...parameter, shape: [] };
  if (parameter.shape.length !== 1) return parameter;
  return { ...parameter, shape: [...parameter.shape, ...new Array<number>(Math.max(trailing, 0)).fill(1)] };
}

export function zeroPointAt(node: SourceNode, index: number, trailing = 0): Tensor {
  if (!node.hasInput(index)) return scalar(0, 'int32');
  codesAt(node, index);
  return along(node.constantInput(index, 'zero point'), trailing);
}

export function dequantized(node: SourceNode, operand: Operand, trailing = 0): Value {
  const scale = along(readScale(node, operand.scale), trailing);
  const zeroPoint = zeroPointAt(node, operand.zeroPoint, trailing);
  return node.emit({ kind: 'dequantize', scale, zeroPoint }, codesAt(node, operand.codes));
}

/** Quantizes by the scale at `scaleIndex` and the zero point after it, or without one to the type of input `like`. */
export function requantized(node: SourceNode, y: Value, scaleIndex: number, like = 0): Value {
  const codeType = node.scope.dataTypeOf(codesAt(node, node.hasInput(scaleIndex + 1) ? scaleIndex + 1 : like));
  const { type, min, max } = codeType;
  const grid = { scale: along(readScale(node, scaleIndex), 1), zeroPoint: zeroPointAt(node, scaleIndex + 1, 1) };
  const codes = node.emit({ kind: 'quantize', ...grid, offset: scalar(0), rounding: 'half-even', min, max, type }, y);
  return node.scope.declare(codes, codeType);
}
