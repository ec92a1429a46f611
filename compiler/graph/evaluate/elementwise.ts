import { clamp, round } from '../../rounding.ts';
import { broadcastTo } from '../broadcast.ts';
import { applyUnary } from '../functions.ts';
import type { BatchNorm, Binary, Cast, Clip, Dequantize, Lookup, Quantize, Threshold, Unary } from '../operations.ts';
import { type ElementType, elementCount, isFloat, type Shape, type Tensor, zeros } from '../tensor.ts';

const BINARY_FUNCTIONS: Readonly<Record<Binary['fn'], (a: number, b: number) => number>> = {
  add: (a, b) => a + b,
  sub: (a, b) => a - b,
  mul: (a, b) => a * b,
  div: (a, b) => a / b,
  pow: (a, b) => a ** b,
  min: Math.min,
  max: Math.max,
  prelu: (a, b) => (a < 0 ? a * b : a),
};

export function binary(op: Binary, a: Tensor, b: Tensor, shape: Shape): Tensor {
  const result = zeros(a.type, shape);
  const y = result.data;
  const left = broadcastTo(a, shape).data;
  const right = broadcastTo(b, shape).data;
  const fn = BINARY_FUNCTIONS[op.fn];
  if (isFloat(a.type)) for (let i = 0; i < y.length; i++) y[i] = fn(left[i], right[i]);
  else for (let i = 0; i < y.length; i++) y[i] = truncate(fn(left[i], right[i]));
  return result;
}

export function unary({ fn, alpha }: Unary, x: Tensor): Tensor {
  return { ...x, data: x.data.map((value) => applyUnary(fn, value, alpha)) };
}

export function batchNorm({ epsilon }: BatchNorm, x: Tensor, parameters: readonly Tensor[]): Tensor {
  const [gamma, beta, mean, variance] = parameters.map(({ data }) => data);
  const inner = elementCount(x.shape.slice(2));
  const data = x.data.map((value, i) => {
    const c = Math.floor(i / inner) % x.shape[1];
    return ((value - mean[c]) / Math.sqrt(variance[c] + epsilon)) * gamma[c] + beta[c];
  });
  return { ...x, data };
}

export function threshold({ thresholds, axis }: Threshold, x: Tensor): Tensor {
  const [rows, steps] = thresholds.shape;
  const inner = elementCount(x.shape.slice(axis + 1));
  const result = zeros('int32', x.shape);
  for (let i = 0; i < x.data.length; i++) {
    const first = (Math.floor(i / inner) % rows) * steps;
    let count = 0;
    while (count < steps && x.data[i] >= thresholds.data[first + count]) count++;
    result.data[i] = count;
  }
  return result;
}

export function lookup({ table }: Lookup, codes: Tensor): Tensor {
  const result = zeros(table.type, codes.shape);
  for (let i = 0; i < codes.data.length; i++) result.data[i] = table.data[entryFor(codes.data[i], table.data.length)];
  return result;
}

export function entryFor(code: number, entries: number): number {
  return clamp(code < 0 ? code + entries : code, 0, entries - 1);
}

export function clip({ min, max }: Clip, x: Tensor): Tensor {
  const data = x.data.slice();
  for (let i = 0; i < data.length; i++) data[i] = clamp(data[i], min, max);
  return { ...x, data };
}

export function cast(op: Cast, x: Tensor): Tensor {
  return convert(x, op.type);
}

export function convert(x: Tensor, type: ElementType): Tensor {
  if (x.type === type) return x;
  const result = zeros(type, x.shape);
  const y = result.data;
  if (type === 'bool') for (let i = 0; i < y.length; i++) y[i] = Number(x.data[i] !== 0);
  else if (type === 'int64') for (let i = 0; i < y.length; i++) y[i] = truncate(x.data[i]);
  else y.set(x.data);
  return result;
}

export function quantize(op: Quantize, x: Tensor): Tensor {
  const result = zeros(op.type, x.shape);
  const y = result.data;
  const scale = broadcastTo(op.scale, x.shape).data;
  const offset = broadcastTo(op.offset, x.shape).data;
  const zeroPoint = broadcastTo(op.zeroPoint, x.shape).data;
  for (let i = 0; i < y.length; i++) {
    const steps = Math.fround(Math.fround(x.data[i] / scale[i]) + offset[i]);
    y[i] = clamp(round(steps, op.rounding) + zeroPoint[i], op.min, op.max);
  }
  return result;
}

export function dequantize(op: Dequantize, codes: Tensor): Tensor {
  const result = zeros('float32', codes.shape);
  const y = result.data;
  const scale = broadcastTo(op.scale, codes.shape).data;
  const zeroPoint = broadcastTo(op.zeroPoint, codes.shape).data;
  for (let i = 0; i < y.length; i++) y[i] = Math.fround(codes.data[i] - zeroPoint[i]) * scale[i];
  return result;
}

/** `int64` lives in doubles, which would keep a fraction, a NaN or a negative zero. */
function truncate(x: number): number {
  return Math.trunc(x) || 0;
}
