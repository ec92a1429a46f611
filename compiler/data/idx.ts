/** MNIST's IDX format: two zero bytes, a type, a rank, the sizes, then the elements, all big-endian. */
import { existsSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Tensor } from '../graph/tensor.ts';
import { type ArrayLayout, READABLE, readElements } from './dtypes.ts';
import { damaged } from './source.ts';

const TYPE_CODES: Readonly<Record<number, string>> = { 8: 'u1', 9: 'i1', 11: 'i2', 12: 'i4', 13: 'f4', 14: 'f8' };

export function isIdx(bytes: Uint8Array): boolean {
  return bytes[0] === 0 && bytes[1] === 0 && bytes[2] in TYPE_CODES && bytes[3] > 0;
}

export function idxLayout(bytes: Uint8Array): ArrayLayout {
  const dtype = READABLE.get(TYPE_CODES[bytes[2]]);
  const rank = bytes[3];
  const dataAt = 4 + 4 * rank;
  if (!dtype || bytes.length < dataAt) throw damaged('IDX header');
  const view = new DataView(bytes.buffer, bytes.byteOffset, dataAt);
  const shape = Array.from({ length: rank }, (_, axis) => view.getUint32(4 + 4 * axis));
  return { dtype, shape, dataAt, littleEndian: false, fortranOrder: false };
}

export function parseIdx(bytes: Uint8Array): Tensor {
  return readElements(bytes, idxLayout(bytes));
}

/** Such as train-images-idx3-ubyte.gz. */
export function isIdxImagesName(name: string): boolean {
  return /images.*(idx\d?|ubyte)(\.gz)?$/.test(name);
}

/** The labels file beside an images file, gzipped or not. */
export function idxLabelsPath(imagesPath: string): string | undefined {
  const name = basename(imagesPath).replace(/\.gz$/, '');
  if (!name.includes('images')) return undefined;
  const path = join(dirname(imagesPath), name.replace('images', 'labels').replace(/idx\d/, 'idx1'));
  return [path, `${path}.gz`].find(existsSync);
}
