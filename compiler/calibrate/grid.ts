/** The evenly spaced values that an activation's codes stand for. */
import type { GraphBuilder } from '../graph/builder.ts';
import type { Origin, Value } from '../graph/graph.ts';
import { type ElementType, type Range, scalar } from '../graph/tensor.ts';
import { magnitude } from '../program/arithmetic.ts';
import { clamp } from '../rounding.ts';

export interface Grid extends Range {
  readonly bits: number;
  readonly type: ElementType;
  readonly scale: number;
  readonly zeroPoint: number;
}

/** Keeps the product of two scales a normal float32. */
export const SMALLEST_SCALE = 2 ** -60;

export function asymmetricGrid(range: Range, bits: number): Grid {
  const codes = signedCodes(bits);
  const scale = Math.fround(Math.max((range.max - range.min || 1) / (codes.max - codes.min), SMALLEST_SCALE));
  return { ...codes, scale, zeroPoint: clamp(Math.round(codes.min - range.min / scale), codes.min, codes.max) };
}

/** Unsigned where nothing is negative. As in TQT, a range that ends on a power of two loses its last step. */
export function powerOfTwoGrid(range: Range, bits: number): Grid {
  const unsigned = { bits, type: bits > 8 ? 'uint16' : 'uint8', min: 0, max: 2 ** bits - 1 } as const;
  const codes = range.min < 0 ? signedCodes(bits) : unsigned;
  const scale = powerOfTwoAbove(Math.max((magnitude(range) || 1) / (codes.max + 1), SMALLEST_SCALE));
  return { ...codes, scale, zeroPoint: 0 };
}

export function powerOfTwoAbove(value: number): number {
  return 2 ** Math.ceil(Math.log2(value));
}

/** Appends a quantizer and its dequantizer. */
export function roundToGrid(builder: GraphBuilder, x: Value, grid: Grid, origin: Origin): Value {
  const { type, min, max } = grid;
  const line = { scale: scalar(grid.scale), zeroPoint: scalar(grid.zeroPoint, type) };
  const quantize = { kind: 'quantize', ...line, offset: scalar(0), rounding: 'half-even', min, max, type } as const;
  const codes = builder.add(quantize, [x], origin, `${x.name}_codes`);
  return builder.add({ kind: 'dequantize', ...line }, [codes], origin, `${x.name}_rounded`);
}

function signedCodes(bits: number): Omit<Grid, 'scale' | 'zeroPoint'> {
  return { bits, type: bits > 8 ? 'int16' : 'int8', min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 };
}
