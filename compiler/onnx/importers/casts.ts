import { QcError } from '../../errors.ts';
import type { Value } from '../../graph/graph.ts';
import { isFloat, tensor } from '../../graph/tensor.ts';
import { round } from '../../rounding.ts';
import { quoted } from '../../text.ts';
import { type DataType, dataTypeOfCode } from '../data-types.ts';
import type { Importers, SourceNode } from '../source-node.ts';

export const CASTS: Importers = {
  Cast: { 6: (node) => cast(node, dataTypeOfCode(node.attributes.int('to'))) },
  CastLike: (node) => cast(node, node.scope.dataTypeOf(node.input(1))),
};

const FLOAT16 = { fractionBits: 10, leastExponent: -14, largest: 65504 };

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
  const remedy = 'Export the model in float32.';
  if (name === 'bfloat16') throw new QcError(`runtimes disagree on how a cast to bfloat16 rounds. ${remedy}`);
  const { constant, name: input } = node.input(0);
  if (constant) return node.constant(tensor('float32', constant.shape, Array.from(constant.data, roundToFloat16)));
  throw new QcError(`its input ${quoted(input)} is computed at run time, where qc has no float16. ${remedy}`);
}

function roundToFloat16(x: number): number {
  if (!Number.isFinite(x)) return x;
  const exponent = Math.max(Math.floor(Math.log2(Math.abs(x))), FLOAT16.leastExponent);
  const step = 2 ** (exponent - FLOAT16.fractionBits);
  const rounded = round(x / step, 'half-even') * step;
  return Math.abs(rounded) <= FLOAT16.largest ? rounded : x * Infinity;
}
