/** One pass over the samples, in memory that does not grow with their number. */
import { QcError } from '../errors.ts';
import { evaluateGraph } from '../graph/evaluate/index.ts';
import { weightsOf } from '../graph/filters.ts';
import type { Graph, Value } from '../graph/graph.ts';
import { GraphIndex } from '../graph/rewrite.ts';
import { type Tensor, zeros } from '../graph/tensor.ts';
import { quoted } from '../text.ts';
import { Histogram } from './ranges/histogram.ts';
import type { Samples } from './samples.ts';
import { activationsOf, type Group } from './sites.ts';

export interface Statistics {
  /** One for each group. */
  readonly histograms: readonly Histogram[];
  /** The mean input of each weighted layer. */
  readonly means: ReadonlyMap<Value, Tensor>;
}

/** Beyond these magnitudes, a curve is within 2^-11 of its limit. */
const SATURATION: Readonly<Record<string, number | undefined>> = { sigmoid: 8, tanh: 4.5 };

export function observe(graph: Graph, groups: readonly Group[], samples: Samples): Statistics {
  const index = new GraphIndex(graph);
  const histograms = groups.map(() => new Histogram());
  const histogramOf = new Map(groups.flatMap((group, i) => group.observed.map((value) => [value, histograms[i]])));
  const layerInputs = graph.nodes.filter((node) => weightsOf(node).length > 0).flatMap(activationsOf);
  const means = new Map(layerInputs.map((value) => [value, zeros('float64', value.shape)]));

  const record = (value: Value, { data }: Tensor): void => {
    const mean = means.get(value)?.data;
    if (mean) for (let i = 0; i < mean.length; i++) mean[i] += data[i] / samples.length;
    const histogram = histogramOf.get(value);
    if (!histogram) return;
    if (!data.every(Number.isFinite)) {
      throw new QcError(
        `On the calibration data, the model computes NaN or infinity in ${quoted(value.name)}. ` +
          'Check its weights, and that the data is scaled as in training.',
      );
    }
    const limit = largestThatMatters(value, index);
    histogram.add(limit === undefined ? data : data.map((x) => Math.max(-limit, Math.min(x, limit))));
  };
  for (const sample of samples) evaluateGraph(graph, sample, record);
  return { histograms, means };
}

function largestThatMatters(value: Value, index: GraphIndex): number | undefined {
  const [{ op }, ...others] = index.users(value);
  return op.kind === 'unary' && others.length === 0 && !index.isOutput(value) ? SATURATION[op.fn] : undefined;
}
