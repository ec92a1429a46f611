/** NumPy's .npz format: a zip archive with one .npy file for each named array. */
import { zipSync } from 'fflate';
import { QcError } from '../errors.ts';
import type { Tensor } from '../graph/tensor.ts';
import { encodeNpy, parseNpy } from './npy.ts';
import { naming, parseFile } from './read-file.ts';
import { isZip, unzip } from './zip.ts';

export type NamedTensors = Readonly<Record<string, Tensor>>;

/** One array, as in a .npy file, or several by name, as in a .npz file. */
export type Arrays = Tensor | NamedTensors;

/** A fixed date, so that equal arrays give equal files. */
const ENTRY_DATE = new Date(2000, 0, 1);

export function isTensor(arrays: Arrays): arrays is Tensor {
  return ArrayBuffer.isView(arrays.data);
}

/** Reads either format, told apart by content. */
export function readArrays(path: string): Arrays {
  return parseFile(path, (bytes) => (isZip(bytes) ? parseNpz(bytes) : parseNpy(bytes)));
}

export function parseNpz(bytes: Uint8Array): NamedTensors {
  const entries = unzip(bytes, (entry) => entry.endsWith('.npy') && !entry.startsWith('__MACOSX/'));
  if (entries.length === 0) {
    throw new QcError('the archive holds no arrays. Write it with numpy.savez; save a workbook as CSV; unpack images.');
  }
  return Object.fromEntries(
    entries.map(([entry, content]) => [entry.slice(0, -'.npy'.length), naming(entry, () => parseNpy(content))]),
  );
}

export function encodeNpz(arrays: NamedTensors): Uint8Array {
  const entries = Object.entries(arrays).map(([name, array]) => [`${name}.npy`, encodeNpy(array)]);
  return zipSync(Object.fromEntries(entries), { level: 0, mtime: ENTRY_DATE });
}
