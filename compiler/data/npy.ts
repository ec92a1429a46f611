/** NumPy's .npy format: a magic string, a version, a Python dict that describes the array, then its elements. */
import { QcError } from '../errors.ts';
import { ELEMENT_TYPES, type Shape, type Tensor } from '../graph/tensor.ts';
import { displayName } from '../text.ts';
import { type ArrayLayout, READABLE, readElements, WRITABLE } from './dtypes.ts';
import { parseFile } from './read-file.ts';

const MAGIC = [0x93, ...Buffer.from('NUMPY')];
const LENGTH_AT = MAGIC.length + 2;
const DATA_ALIGNMENT = 64;

interface Header {
  readonly descr: string;
  readonly fortranOrder: boolean;
  readonly shape: Shape;
  readonly dataAt: number;
}

export function readNpy(path: string): Tensor {
  return parseFile(path, parseNpy);
}

/** float16 widens to `float32`, and uint64 becomes `int64`. */
export function parseNpy(bytes: Uint8Array): Tensor {
  return readElements(bytes, npyLayout(bytes));
}

export function isNpy(bytes: Uint8Array): boolean {
  return MAGIC.every((byte, i) => bytes[i] === byte);
}

export function npyLayout(bytes: Uint8Array): ArrayLayout {
  const { descr, ...header } = parseHeader(bytes, new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength));
  const dtype = READABLE.get(descr.replace(/^[<>|=]/, ''));
  if (!dtype) throw unsupportedType(`'${displayName(descr)}'`);
  return { ...header, dtype, littleEndian: !descr.startsWith('>') };
}

/** Version 1.0, little-endian, row-major. */
export function encodeNpy({ type, shape, data }: Tensor): Uint8Array {
  const { descr, write } = WRITABLE[type];
  const tuple = shape.length === 1 ? `(${shape[0]},)` : `(${shape.join(', ')})`;
  const dict = `{'descr': '${descr}', 'fortran_order': False, 'shape': ${tuple}, }`;
  const dictAt = LENGTH_AT + 2;
  const dataAt = Math.ceil((dictAt + dict.length + 1) / DATA_ALIGNMENT) * DATA_ALIGNMENT;
  const size = ELEMENT_TYPES[type].bytes;

  const bytes = new Uint8Array(dataAt + data.length * size);
  const view = new DataView(bytes.buffer);
  bytes.set([...MAGIC, 1, 0]);
  view.setUint16(LENGTH_AT, dataAt - dictAt, true);
  bytes.set(Buffer.from(`${dict.padEnd(dataAt - dictAt - 1)}\n`), dictAt);
  for (let i = 0; i < data.length; i++) write(view, dataAt + i * size, data[i]);
  return bytes;
}

function parseHeader(bytes: Uint8Array, view: DataView): Header {
  if (!isNpy(bytes)) throw new QcError('not a .npy file. Write it with numpy.save.');
  const damaged = new QcError('its .npy header is cut short or damaged; save it again.');
  if (bytes.length < LENGTH_AT + 4) throw damaged;
  const version = bytes[MAGIC.length];
  if (version < 1 || version > 3) throw new QcError(`.npy version ${version} is unknown; qc reads versions 1 to 3.`);

  const dictAt = LENGTH_AT + (version === 1 ? 2 : 4);
  const dataAt = dictAt + (version === 1 ? view.getUint16(LENGTH_AT, true) : view.getUint32(LENGTH_AT, true));
  if (dataAt > bytes.length) throw damaged;
  const dict = new TextDecoder().decode(bytes.subarray(dictAt, dataAt)).replaceAll('"', "'");
  if (/'descr'\s*:\s*\[/.test(dict)) throw unsupportedType('a record');

  const descr = /'descr'\s*:\s*'([^']*)'/.exec(dict)?.[1];
  const order = /'fortran_order'\s*:\s*(True|False)/.exec(dict)?.[1];
  // Python 2 wrote an L after each size.
  const sizes = /'shape'\s*:\s*\(([\dL,\s]*)\)/.exec(dict)?.[1];
  if (descr === undefined || order === undefined || sizes === undefined) throw damaged;
  return { descr, fortranOrder: order === 'True', shape: (sizes.match(/\d+/g) ?? []).map(Number), dataAt };
}

function unsupportedType(type: string): QcError {
  return new QcError(`its element type is ${type}. Save an array of integers, floats or booleans.`);
}
