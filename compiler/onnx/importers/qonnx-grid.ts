/** The parameters that QONNX's quantizers share. They have no axis, and broadcast by shape. */
import { QcError } from '../../errors.ts';
import { ELEMENT_TYPES, type ElementType, type Range, rangeOf, scalar, type Tensor } from '../../graph/tensor.ts';
import type { Rounding } from '../../rounding.ts';
import { quoted } from '../../text.ts';
import type { SourceNode } from '../source-node.ts';
import { readScale } from './quantizers.ts';

export interface CodeRange extends Range {
  readonly type: ElementType;
}

const ROUNDINGS: ReadonlyMap<string, Rounding> = new Map([
  ['ROUND', 'half-even'],
  ['HALF_EVEN', 'half-even'],
  ['CEIL', 'ceil'],
  ['FLOOR', 'floor'],
  ['UP', 'away'],
  ['DOWN', 'toward'],
  ['ROUND_TO_ZERO', 'toward'],
  ['HALF_UP', 'half-away'],
  ['HALF_DOWN', 'half-toward'],
]);

const CONTAINERS: readonly ElementType[] = ['int8', 'uint8', 'int16', 'uint16', 'int32', 'uint32'];
const WIDEST_BITS = 64;

export function readRounding(node: SourceNode, fallback: string): Rounding {
  const name = node.attributes.string('rounding_mode', fallback) || fallback;
  const rounding = ROUNDINGS.get(name.toUpperCase());
  if (rounding) return rounding;
  throw new QcError(
    `its rounding_mode is ${quoted(name)}. Export the model with one of ${[...ROUNDINGS.keys()].join(', ')}.`,
  );
}

export function scaleAt(node: SourceNode, index: number): Tensor {
  return collapsed(readScale(node, index));
}

export function zeroPointAt(node: SourceNode, index: number): Tensor {
  const zeroPoint = node.constantInput(index, 'zero point');
  if (!zeroPoint.data.every(Number.isFinite)) throw new QcError('its zero point must be finite');
  return collapsed(zeroPoint);
}

export function bitsAt(node: SourceNode, index: number): number {
  const { min, max } = rangeOf(node.constantInput(index, 'bit width').data);
  if (min < max) {
    throw new QcError(`its bit width varies from ${min} to ${max}. Export the model with one width for each tensor.`);
  }
  return checkBits(min);
}

export function checkBits(bits: number): number {
  if (Number.isInteger(bits) && bits >= 1 && bits <= WIDEST_BITS) return bits;
  throw new QcError(`its bit width is ${bits}, not a whole number from 1 to ${WIDEST_BITS}`);
}

/** `narrow` drops the lowest signed code, or the highest unsigned one. */
export function readCodeRange(node: SourceNode, bits: number): CodeRange {
  const dropped = Number(node.attributes.flag('narrow'));
  const [min, max] = node.attributes.flag('signed', true)
    ? [dropped - 2 ** (bits - 1), 2 ** (bits - 1) - 1]
    : [0, 2 ** bits - 1 - dropped];
  const holds = (type: ElementType): boolean => ELEMENT_TYPES[type].min <= min && max <= ELEMENT_TYPES[type].max;
  return { min, max, type: CONTAINERS.find(holds) ?? 'int64' };
}

/** In double precision, so that an integer parameter may take a fraction. */
export function mapValues({ shape, data }: Tensor, fn: (value: number) => number): Tensor {
  return { type: 'float64', shape, data: Float64Array.from(data, fn) };
}

/** Exporters write one value in any shape. */
function collapsed(parameter: Tensor): Tensor {
  const { min, max } = rangeOf(parameter.data);
  return min === max ? scalar(min, parameter.type) : parameter;
}
