/** ONNX's element types: how each is stored, and what it widens to. */
import { QcError } from '../errors.ts';
import { ELEMENT_TYPES, type ElementType, type Range } from '../graph/tensor.ts';

export interface DataType extends Range {
  readonly name: string;
  readonly type: ElementType;
  readonly bits: number;
  /** The field that holds the values of a tensor without raw data. */
  readonly field: 'floatData' | 'doubleData' | 'int32Data' | 'int64Data' | 'uint64Data';
  /** Reads element `index` from little-endian bytes. */
  readonly read: (view: DataView, index: number) => number;
}

function native(type: ElementType, field: DataType['field'], read: DataType['read']): DataType {
  const { bytes, min, max } = ELEMENT_TYPES[type];
  return { name: type, type, bits: 8 * bytes, min, max, field, read };
}

/** The first element of a byte is in its lowest bits. */
function packed(bits: number, signed: boolean): DataType {
  const min = signed ? -(2 ** (bits - 1)) : 0;
  const perByte = 8 / bits;
  const read = (view: DataView, index: number): number => {
    const top = view.getUint8(Math.floor(index / perByte)) << (32 - bits - bits * (index % perByte));
    return signed ? top >> (32 - bits) : top >>> (32 - bits);
  };
  const name = `${signed ? 'int' : 'uint'}${bits}`;
  return { name, type: signed ? 'int8' : 'uint8', bits, min, max: min + 2 ** bits - 1, field: 'int32Data', read };
}

function halfFloat(name: string, exponentBits: number): DataType {
  const fractionBits = 15 - exponentBits;
  const topExponent = 2 ** exponentBits - 1;
  const read = (view: DataView, index: number): number => {
    const pattern = view.getUint16(2 * index, true);
    const sign = pattern >> 15 ? -1 : 1;
    const exponent = (pattern >> fractionBits) & topExponent;
    const fraction = (pattern % 2 ** fractionBits) / 2 ** fractionBits;
    if (exponent === topExponent) return fraction === 0 ? sign * Infinity : NaN;
    return sign * (exponent === 0 ? fraction : 1 + fraction) * 2 ** (Math.max(exponent, 1) - (topExponent >> 1));
  };
  return { ...native('float32', 'int32Data', read), name, bits: 16 };
}

const NATIVE: Readonly<Record<ElementType, DataType>> = {
  float32: native('float32', 'floatData', (view, i) => view.getFloat32(4 * i, true)),
  float64: native('float64', 'doubleData', (view, i) => view.getFloat64(8 * i, true)),
  bool: native('bool', 'int32Data', (view, i) => Number(view.getUint8(i) !== 0)),
  int8: native('int8', 'int32Data', (view, i) => view.getInt8(i)),
  uint8: native('uint8', 'int32Data', (view, i) => view.getUint8(i)),
  int16: native('int16', 'int32Data', (view, i) => view.getInt16(2 * i, true)),
  uint16: native('uint16', 'int32Data', (view, i) => view.getUint16(2 * i, true)),
  int32: native('int32', 'int32Data', (view, i) => view.getInt32(4 * i, true)),
  uint32: native('uint32', 'uint64Data', (view, i) => view.getUint32(4 * i, true)),
  int64: native('int64', 'int64Data', (view, i) => Number(view.getBigInt64(8 * i, true))),
};

const UINT64: DataType = {
  ...native('int64', 'uint64Data', (view, i) => Number(view.getBigUint64(8 * i, true))),
  name: 'uint64',
  min: 0,
};

/** By `TensorProto.DataType`. A string names a type that is refused. */
const BY_CODE: Readonly<Record<number, DataType | string>> = {
  1: NATIVE.float32,
  2: NATIVE.uint8,
  3: NATIVE.int8,
  4: NATIVE.uint16,
  5: NATIVE.int16,
  6: NATIVE.int32,
  7: NATIVE.int64,
  8: 'string',
  9: NATIVE.bool,
  10: halfFloat('float16', 5),
  11: NATIVE.float64,
  12: NATIVE.uint32,
  13: UINT64,
  14: 'complex64',
  15: 'complex128',
  16: halfFloat('bfloat16', 8),
  17: 'float8e4m3fn',
  18: 'float8e4m3fnuz',
  19: 'float8e5m2',
  20: 'float8e5m2fnuz',
  21: packed(4, false),
  22: packed(4, true),
  23: 'float4e2m1',
  24: 'float8e8m0',
  25: packed(2, false),
  26: packed(2, true),
};

export function dataTypeOfCode(code: number): DataType {
  const known = BY_CODE[code] ?? `number ${code}`;
  if (typeof known !== 'string') return known;
  if (known.startsWith('float')) {
    throw new QcError(
      `element type ${known} is not supported, as qc computes with integers. ` +
        'Quantize the model to int8 or int4, or give qc the float32 model with --calibrate.',
    );
  }
  throw new QcError(`element type ${known} is not supported. Export the model with integer or float32 tensors.`);
}

export function nativeDataType(type: ElementType): DataType {
  return NATIVE[type];
}
