/** Checks calibration data, and bounds the time spent on it. */
import { MOST_CALIBRATION_SAMPLES } from '../data/index.ts';
import { QcError } from '../errors.ts';
import { weightsOf } from '../graph/filters.ts';
import type { Graph } from '../graph/graph.ts';
import { elementCount, rangeOf, type Tensor } from '../graph/tensor.ts';
import { quoted } from '../text.ts';

/** Indexed [sample][input]. */
export type Samples = readonly (readonly Tensor[])[];

const FEWEST_SAMPLES = 32;
/** Multiply-accumulates over all samples: some ten seconds of the graph evaluator. */
const WORK_BUDGET = 5e9;
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

export function checkSamples(graph: Graph, samples: Samples): void {
  if (samples.length === 0) throw new QcError('The calibration data is empty. Give some typical inputs.');
  const varies = graph.inputs.map(({ name }, input) => {
    const unusable = samples.findIndex((sample) => !sample[input].data.every(Number.isFinite));
    if (unusable >= 0) {
      throw new QcError(
        `Calibration sample ${unusable} holds NaN or infinity for input ${quoted(name)}. Remove or repair that sample.`,
      );
    }
    const [first] = samples[0][input].data;
    return samples.map((sample) => rangeOf(sample[input].data)).some(({ min, max }) => min !== first || max !== first);
  });
  if (varies.includes(true)) return;
  throw new QcError(
    `The calibration data is constant (every value is ${samples[0][0].data[0]}), so it shows no ranges. ` +
      'Give real inputs, scaled as in training.',
  );
}

/** How many samples calibration can afford for this model. */
export function sampleBudget(graph: Graph): number {
  let work = 0;
  for (const node of graph.nodes) {
    const terms = weightsOf(node).reduce((sum, { tensor, filters }) => sum + tensor.data.length / filters, 1);
    work += terms * elementCount(node.output.shape);
  }
  return Math.min(MOST_CALIBRATION_SAMPLES, Math.max(FEWEST_SAMPLES, Math.floor(WORK_BUDGET / work)));
}

/** One from each of `count` equal stretches, at a varying place, so that neither sorted nor cycling classes bias it. */
export function spreadSamples(samples: Samples, count: number): Samples {
  if (samples.length <= count) return samples;
  return Array.from({ length: count }, (_, i) => {
    const [first, end] = [i, i + 1].map((edge) => Math.floor((edge * samples.length) / count));
    return samples[first + Math.floor(((i * GOLDEN_RATIO) % 1) * (end - first))];
  });
}
