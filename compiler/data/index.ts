/** The one reader of users' data, for calibration, running, verification and training. */
import type { Tensor } from '../graph/tensor.ts';
import { type Arrays, readArrays } from './npz.ts';
import { naming } from './read-file.ts';
import { type PortShape, samplesForPorts } from './samples.ts';

export type { PortShape } from './samples.ts';

/** The path of a file or folder, one array, or several by name. */
export type Data = string | Arrays;

export interface DataOptions {
  /** Keeps at most this many samples, spread evenly over the data. */
  readonly limit?: number;
}

export interface Samples {
  /** Indexed [sample][port]. */
  readonly samples: Tensor[][];
  /** Class indices or regression targets, stacked on axis 0, where the source has them. */
  readonly labels?: Tensor;
  readonly classNames?: readonly string[];
}

export async function loadSamples(
  data: Data,
  ports: readonly PortShape[],
  { limit }: DataOptions = {},
): Promise<Samples> {
  const arrays = typeof data === 'string' ? readArrays(data) : data;
  const all = naming(typeof data === 'string' ? data : 'data', () => samplesForPorts(arrays, ports));
  const length = Math.min(limit ?? Infinity, all.length);
  return { samples: Array.from({ length }, (_, i) => all[Math.floor((i * all.length) / length)]) };
}
