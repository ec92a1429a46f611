import { type Data, type DataOptions, loadSamples, type PortShape, type Samples } from '../compiler/data/index.ts';
import { encodeNpy } from '../compiler/data/npy.ts';
import { type Arrays, encodeNpz, isTensor } from '../compiler/data/npz.ts';
import { QcError } from '../compiler/errors.ts';
import { writeFiles } from './write-files.ts';

export type { Data, DataOptions };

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

/** Samples to run a model on. Where the data holds a training and a test part, that is the test part. */
export function loadInput(data: Data, ports: readonly PortShape[], options: DataOptions): Promise<Samples> {
  return loadSamples(data, ports, { ...options, split: options.split ?? 'test' });
}
