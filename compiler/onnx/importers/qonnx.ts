/** QONNX's quantizers take and give real numbers, so each becomes a quantizer and then a `dequantize`. */
import { QcError } from '../../errors.ts';
import { evaluate } from '../../graph/evaluate/index.ts';
import type { Value } from '../../graph/graph.ts';
import { ELEMENT_TYPES, formatShape, scalar, type Tensor, tensor } from '../../graph/tensor.ts';
import type { Rounding } from '../../rounding.ts';
import type { Importers, SourceNode } from '../source-node.ts';
import { channelsFirst, delegate } from './delegate.ts';
import {
  bitsAt,
  type CodeRange,
  checkBits,
  mapValues,
  readCodeRange,
  readRounding,
  scaleAt,
  zeroPointAt,
} from './qonnx-grid.ts';
import { WINDOWS } from './windows.ts';

export const QONNX: Importers = {
  Quant: quant,
  IntQuant: quant,
  BipolarQuant: (node) => signs(node, node.input(0), scaleAt(node, 1), ZERO),
  Trunc: (node) => (node.hasInput(5) ? truncToScale(node) : truncByWidths(node)),
  MultiThreshold: multiThreshold,
  QuantAvgPool2d: quantAvgPool,
  MaxPoolNHWC: (node) => channelsFirst(node, node.input(0), true, (x) => delegate(node, WINDOWS.MaxPool, [x])),
};

const ZERO = scalar(0);
const ONE = scalar(1);
const UNCLAMPED: CodeRange = { type: 'int32', min: ELEMENT_TYPES.int32.min, max: ELEMENT_TYPES.int32.max };

/** QONNX clamps before it rounds, which comes to the same between whole bounds. */
function quantize(node: SourceNode, x: Value, scale: Tensor, offset: Tensor, rounding: Rounding, to: CodeRange): Value {
  return node.emit({ kind: 'quantize', scale, offset, zeroPoint: scalar(0, 'int32'), rounding, ...to }, x);
}

function dequantize(node: SourceNode, codes: Value, scale: Tensor, zeroPoint: Tensor): Value {
  return node.emit({ kind: 'dequantize', scale, zeroPoint }, codes);
}

function quant(node: SourceNode): Value {
  const [x, scale, zeroPoint, bits] = [node.input(0), scaleAt(node, 1), zeroPointAt(node, 2), bitsAt(node, 3)];
  if (bits === 1 && node.attributes.flag('signed', true)) {
    const keepsSign = scale.data.every((value) => value > 0) && zeroPoint.data.every((value) => value === 0);
    const inCodes = keepsSign
      ? x
      : node.binary('add', node.binary('div', x, node.constant(scale)), node.constant(zeroPoint));
    return signs(node, inCodes, scale, zeroPoint);
  }
  const codes = quantize(node, x, scale, zeroPoint, readRounding(node, 'ROUND'), readCodeRange(node, bits));
  return dequantize(node, codes, scale, zeroPoint);
}

/** `(±1 - zeroPoint) * scale`, from the codes 0 and 1. Zero counts as positive. */
function signs(node: SourceNode, x: Value, scale: Tensor, zeroPoint: Tensor): Value {
  const codes = node.emit({ kind: 'threshold', thresholds: tensor('float32', [1, 1], [0]), axis: 0 }, x);
  const step = mapValues(scale, (value) => 2 * value);
  const middle = mapValues(zeroPoint, (value) => (value + 1) / 2);
  return dequantize(node, codes, step, middle);
}

/** Rounds x to its own grid, and then divides the codes by `divisor`. */
function dropBits(node: SourceNode, divisor: Tensor, to: CodeRange): Value {
  const codes = quantize(node, node.input(0), scaleAt(node, 1), zeroPointAt(node, 2), 'half-even', UNCLAMPED);
  return quantize(node, codes, divisor, ZERO, readRounding(node, 'FLOOR'), to);
}

/** The five-input form keeps the input's scale, so the real value shrinks. */
function truncByWidths(node: SourceNode): Value {
  const codes = dropBits(node, scalar(2 ** (bitsAt(node, 3) - bitsAt(node, 4))), UNCLAMPED);
  return dequantize(node, codes, scaleAt(node, 1), zeroPointAt(node, 2));
}

function truncToScale(node: SourceNode): Value {
  const outputScale = scaleAt(node, 4);
  const divisor = mapValues(quotient(outputScale, scaleAt(node, 1)), (ratio) => 2 ** Math.round(Math.log2(ratio)));
  if (!divisor.data.every((value) => value > 0 && value < Infinity)) {
    throw new QcError('the ratio of its two scales must be positive and finite');
  }
  const codes = dropBits(node, divisor, readCodeRange(node, bitsAt(node, 5)));
  return dequantize(node, codes, outputScale, quotient(zeroPointAt(node, 2), divisor));
}

function quotient(a: Tensor, b: Tensor): Tensor {
  return evaluate({ kind: 'binary', fn: 'div' }, [mapValues(a, Number), b]);
}

function multiThreshold(node: SourceNode): Value {
  const { attributes } = node;
  const x = node.input(0);
  const channelsLast = attributes.string('data_layout', '').endsWith('C');
  const axis = Math.max(channelsLast || x.shape.length < 2 ? x.shape.length - 1 : 1, 0);
  const [scale, bias] = [attributes.float('out_scale', 1), attributes.float('out_bias', 0)];
  if (scale === 0 || !Number.isFinite(scale + bias)) {
    throw new QcError('its out_scale and out_bias must be finite, and out_scale not zero');
  }
  const counts = node.emit({ kind: 'threshold', thresholds: ascendingRows(node), axis }, x);
  const zeroPoint = 0 - bias / scale;
  if (Number.isInteger(2 * zeroPoint)) return dequantize(node, counts, scalar(scale), scalar(zeroPoint));
  return node.binary('add', dequantize(node, counts, scalar(scale), ZERO), node.constant(scalar(bias)));
}

/** A count does not depend on the order of the thresholds. */
function ascendingRows(node: SourceNode): Tensor {
  const { type, shape, data } = node.constantInput(1, 'threshold table');
  if (shape.length !== 2 || data.length === 0) {
    throw new QcError(`its thresholds have shape ${formatShape(shape)}, not channels by steps`);
  }
  if (data.some(Number.isNaN)) throw new QcError('one of its thresholds is NaN');
  const sorted = data.slice();
  for (let first = 0; first < sorted.length; first += shape[1]) sorted.subarray(first, first + shape[1]).sort();
  return { type, shape, data: sorted };
}

/** Sums each window, and shifts out the bits by which the largest possible sum exceeds `obits`. */
function quantAvgPool(node: SourceNode): Value {
  const { attributes } = node;
  const [side, stride] = [attributes.int('kernel'), attributes.int('stride')];
  const largestSum = (2 ** checkBits(attributes.int('ibits')) - 1) * side * side;
  const shift = Math.max(Math.ceil(Math.log2(largestSum + 1)) - checkBits(attributes.int('obits')), 0);
  const sliding = { strides: [stride, stride], dilations: [1, 1], padsBefore: [0, 0], padsAfter: [0, 0] };
  const channelsLast = attributes.choice('data_layout', ['NCHW', 'NHWC']) === 'NHWC';
  return channelsFirst(node, node.input(0), channelsLast, (x) => {
    const pool = { kind: 'pool', fn: 'average', kernel: [side, side], ceilMode: false, countPadding: false } as const;
    const means = node.emit({ ...pool, ...sliding }, x);
    const sums = quantize(node, means, scalar(1 / (side * side), 'float64'), ZERO, 'half-even', UNCLAMPED);
    return dequantize(node, quantize(node, sums, scalar(2 ** shift), ZERO, 'floor', UNCLAMPED), ONE, ZERO);
  });
}
