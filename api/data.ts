import { encodeNpy } from '../compiler/data/npy.ts';
import { type Arrays, encodeNpz, isTensor, readArrays } from '../compiler/data/npz.ts';
import { naming } from '../compiler/data/read-file.ts';
import { QcError } from '../compiler/errors.ts';
import { elementCount, formatShape } from '../compiler/graph/tensor.ts';
import { writeFiles } from './write-files.ts';

/** Samples stacked on axis 0: the path of a .npy or .npz file, one array, or several keyed by ONNX name. */
export type Data = string | Arrays;

/** Writes one array as .npy, and named arrays or any path that ends in .npz as .npz. */
export function writeArrays(path: string, arrays: Arrays): void {
  writeFiles([{ path, content: encode(path, arrays) }]);
}

function encode(path: string, arrays: Arrays): Uint8Array {
  if (isTensor(arrays)) return path.endsWith('.npz') ? encodeNpz({ arr_0: arrays }) : encodeNpy(arrays);
  if (!path.endsWith('.npy')) return encodeNpz(arrays);
  const [first, ...others] = Object.values(arrays);
  if (first && others.length === 0) return encodeNpy(first);
  throw new QcError(`Cannot write ${path}: a .npy file holds exactly one array. Give a path that ends in .npz.`);
}

/** Loads the data for `use`. A refusal names the file, or else the data's `role`. */
export function withData<T>(data: Data, role: string, use: (arrays: Arrays) => T): T {
  const arrays = typeof data === 'string' ? readArrays(data) : data;
  return naming(typeof data === 'string' ? data : role, () => {
    for (const { shape, data: values } of isTensor(arrays) ? [arrays] : Object.values(arrays)) {
      if (values.length === elementCount(shape)) continue;
      throw new QcError(`a ${formatShape(shape)} array needs ${elementCount(shape)} values, but has ${values.length}.`);
    }
    return use(arrays);
  });
}
