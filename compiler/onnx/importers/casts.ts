import { QcError } from '../../errors.ts';
import type { Value } from '../../graph/graph.ts';
import { isFloat, tensor } from '../../graph/tensor.ts';
import { round } from '../../rounding.ts';
import { type DataType, dataTypeOfCode } from '../data-types.ts';
import type { Importers, SourceNode } from '../source-node.ts';

export const CASTS: Importers = {
  Cast: { 6: (node) => cast(node, dataTypeOfCode(node.attributes.int('to'))) },
  CastLike: (node) => cast(node, node.scope.dataTypeOf(node.input(1))),
};

function cast(node: SourceNode, target: DataType): Value {
  const x = node.input(0);
  const source = node.scope.dataTypeOf(x);
  if (target === source) return x;
  if (target.bits < 8 && !x.constant?.data.every((value) => value >= target.min && value <= target.max)) {
    throw new QcError(`only constants that fit can be cast to ${target.name}. Use QuantizeLinear instead.`);
  }
  // Both 16-bit floats hold every 8-bit integer.
  const rounds = isFloat(target.type) && target.bits === 16 && source.bits > 8;
  return node.scope.declare(
    rounds ? castToHalf(node, target) : node.emit({ kind: 'cast', type: target.type }, x),
    target,
  );
}

function castToHalf(node: SourceNode, { name }: DataType): Value {
  const { constant } = node.input(0);
  if (!constant) throw new QcError(`only constants can be cast to ${name}. Export the model in float32.`);
  const exponentBits = name === 'float16' ? 5 : 8;
  const values = Array.from(constant.data, (value) => roundToHalf(value, exponentBits));
  return node.constant(tensor('float32', constant.shape, values));
}

function roundToHalf(x: number, exponentBits: number): number {
  if (!Number.isFinite(x)) return x;
  const topExponent = 2 ** (exponentBits - 1) - 1;
  const exponent = Math.max(Math.floor(Math.log2(Math.abs(x))), 1 - topExponent);
  const step = 2 ** (exponent - (15 - exponentBits));
  const rounded = round(x / step, 'half-even') * step;
  return Math.abs(rounded) < 2 ** (topExponent + 1) ? rounded : x * Infinity;
}
