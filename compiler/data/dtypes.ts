/** Element types, by NumPy's code without the byte order, and arrays stored in them. */
import { QcError } from '../errors.ts';
import { type ElementType, elementCount, formatShape, type Shape, type Tensor, zeros } from '../graph/tensor.ts';

type Reader = (view: DataView, at: number, littleEndian: boolean) => number;
type Writer = (view: DataView, at: number, value: number) => void;

interface Dtype {
  readonly type: ElementType;
  readonly bytes: number;
  readonly read: Reader;
}

function halfToNumber(bits: number): number {
  const sign = bits >> 15 ? -1 : 1;
  const exponent = (bits >> 10) & 31;
  const fraction = bits & 1023;
  if (exponent === 31) return fraction === 0 ? sign * Infinity : Number.NaN;
  return exponent === 0 ? sign * fraction * 2 ** -24 : sign * (1024 + fraction) * 2 ** (exponent - 25);
}

function exactly(value: bigint): number {
  const number = Number(value);
  if (BigInt(number) !== value) throw new QcError(`it holds ${value}, but integers must lie within ±2^53.`);
  return number;
}

export const READABLE: ReadonlyMap<string, Dtype> = new Map<string, Dtype>([
  ['b1', { type: 'bool', bytes: 1, read: (view, at) => Math.sign(view.getUint8(at)) }],
  ['i1', { type: 'int8', bytes: 1, read: (view, at) => view.getInt8(at) }],
  ['u1', { type: 'uint8', bytes: 1, read: (view, at) => view.getUint8(at) }],
  ['i2', { type: 'int16', bytes: 2, read: (view, at, little) => view.getInt16(at, little) }],
  ['u2', { type: 'uint16', bytes: 2, read: (view, at, little) => view.getUint16(at, little) }],
  ['i4', { type: 'int32', bytes: 4, read: (view, at, little) => view.getInt32(at, little) }],
  ['u4', { type: 'uint32', bytes: 4, read: (view, at, little) => view.getUint32(at, little) }],
  ['i8', { type: 'int64', bytes: 8, read: (view, at, little) => exactly(view.getBigInt64(at, little)) }],
  ['u8', { type: 'int64', bytes: 8, read: (view, at, little) => exactly(view.getBigUint64(at, little)) }],
  ['f2', { type: 'float32', bytes: 2, read: (view, at, little) => halfToNumber(view.getUint16(at, little)) }],
  ['f4', { type: 'float32', bytes: 4, read: (view, at, little) => view.getFloat32(at, little) }],
  ['f8', { type: 'float64', bytes: 8, read: (view, at, little) => view.getFloat64(at, little) }],
]);

export const WRITABLE: Readonly<Record<ElementType, { readonly descr: string; readonly write: Writer }>> = {
  bool: { descr: '|b1', write: (view, at, value) => view.setUint8(at, value) },
  int8: { descr: '|i1', write: (view, at, value) => view.setInt8(at, value) },
  uint8: { descr: '|u1', write: (view, at, value) => view.setUint8(at, value) },
  int16: { descr: '<i2', write: (view, at, value) => view.setInt16(at, value, true) },
  uint16: { descr: '<u2', write: (view, at, value) => view.setUint16(at, value, true) },
  int32: { descr: '<i4', write: (view, at, value) => view.setInt32(at, value, true) },
  uint32: { descr: '<u4', write: (view, at, value) => view.setUint32(at, value, true) },
  int64: { descr: '<i8', write: (view, at, value) => view.setBigInt64(at, BigInt(value), true) },
  float32: { descr: '<f4', write: (view, at, value) => view.setFloat32(at, value, true) },
  float64: { descr: '<f8', write: (view, at, value) => view.setFloat64(at, value, true) },
};

/** What a file's header says of the elements behind it. */
export interface ArrayLayout {
  readonly dtype: Dtype;
  readonly shape: Shape;
  readonly dataAt: number;
  readonly littleEndian: boolean;
  readonly fortranOrder: boolean;
}

/** Of the whole file. */
export function storedSize({ dtype, shape, dataAt }: ArrayLayout): number {
  return dataAt + elementCount(shape) * dtype.bytes;
}

export function readElements(bytes: Uint8Array, layout: ArrayLayout): Tensor {
  const { dtype, shape, dataAt, littleEndian, fortranOrder } = layout;
  const count = elementCount(shape);
  if (bytes.length !== storedSize(layout)) {
    throw new QcError(
      `a ${formatShape(shape)} array needs ${count * dtype.bytes} bytes of data, but the file has ${bytes.length - dataAt}. ` +
        'It is cut short or damaged; save it again.',
    );
  }
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const result = zeros(dtype.type, shape);
  for (let i = 0; i < count; i++) {
    const position = fortranOrder ? rowMajorPosition(i, shape, count) : i;
    result.data[position] = dtype.read(view, dataAt + i * dtype.bytes, littleEndian);
  }
  return result;
}

function rowMajorPosition(columnMajorPosition: number, shape: Shape, count: number): number {
  let rest = columnMajorPosition;
  let stride = count;
  let position = 0;
  for (const size of shape) {
    stride /= size;
    position += (rest % size) * stride;
    rest = Math.floor(rest / size);
  }
  return position;
}
