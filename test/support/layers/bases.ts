/** Convolutions whose weights are sums of sign planes, as lowering leaves them. */
import { labelOf, type SignPlanes, valueAt } from '../../../compiler/graph/structure.ts';
import { narrowest } from '../../../compiler/lower/weights.ts';
import { type ConvSpec, convLayer } from './constructors.ts';
import { Random, times } from './random.ts';

export interface BasesSpec extends ConvSpec {
  /** Of each group, or the range from which each draws its own count. */
  planes: number | readonly [fewest: number, most: number];
  /** The whole filter (the default), each input channel's kernel, each kernel cell, or runs of this many positions. */
  grouping?: 'channel' | 'kernel' | 'pixel' | number;
  /** Bounds the weights; 127 by default. */
  largestWeight?: number;
}

export function basesConvLayer(spec: BasesSpec) {
  const { planes, grouping = 'channel', largestWeight = 127, outputChannels } = spec;
  const random = new Random(spec.seed);
  const depth = spec.inputChannels / (spec.groups ?? 1);
  const size = depth * (typeof spec.kernel === 'object' ? spec.kernel[0] * spec.kernel[1] : (spec.kernel ?? 1) ** 2);
  const run = typeof grouping === 'number' ? grouping : grouping === 'pixel' ? depth : size;
  const groupAt = (position: number) => (grouping === 'kernel' ? position % depth : Math.floor(position / run));
  const groups = groupAt(size - 1) + 1;
  const coordinates = times(outputChannels * groups, () => {
    const count = typeof planes === 'number' ? planes : random.integer(...planes);
    return times(count, () => random.integer(1, Math.floor(largestWeight / count)));
  });
  const labels = new Int32Array(outputChannels * size).map((_, i) => {
    const group = Math.floor(i / size) * groups + groupAt(i % size);
    return labelOf(group, random.integer(0, 2 ** coordinates[group].length - 1));
  });
  const signPlanes: SignPlanes = { kind: 'planes', labels, coordinates };
  const weights = narrowest(labels.map((_, i) => valueAt(signPlanes, i)));
  return { ...convLayer({ ...spec, weights }), signPlanes };
}
