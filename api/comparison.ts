/** A model's outputs against those of another runtime, and against labels. */
import { relativeError, shareEqual, topClasses } from '../compiler/data/metrics.ts';
import { QcError } from '../compiler/errors.ts';
import { formatShape, type Tensor } from '../compiler/graph/tensor.ts';
import { quoted } from '../compiler/text.ts';

/** Runtimes break near-ties differently, and depth amplifies that, so sound results differ by this much. */
const MAX_RELATIVE_ERROR = 0.04;
const MIN_AGREEMENT = 0.93;

/** From this many labelled samples on, one changed class weighs little, and the limits on classes tighten. */
const EVALUATION = { samples: 500, minAgreement: 0.99, maxAccuracyChange: 0.005 };

export interface OutputComparison {
  readonly output: string;
  /** `‖y − e‖ / ‖e − mean(e)‖` over all samples. */
  readonly relativeError: number;
  readonly shareEqual: number;
}

/** Of the first output. Shares of the samples, from 0 to 1. */
export interface ClassComparison {
  readonly accuracy: number;
  readonly expectedAccuracy?: number;
  /** How often the top class is the expected one. */
  readonly agreement?: number;
}

export function compareOutput(output: string, actual: Tensor, expected: Tensor): OutputComparison {
  return {
    output,
    relativeError: relativeError(actual.data, expected.data),
    shareEqual: shareEqual(actual.data, expected.data),
  };
}

export function checkLabels(labels: Tensor, samples: number): void {
  if (labels.data.length === samples && labels.data.every(Number.isInteger)) return;
  throw new QcError(
    `the labels are ${labels.type} ${formatShape(labels.shape)}, for ${samples} samples. Give one class index for each.`,
  );
}

export function compareClasses(labels: Tensor, actual: Tensor, expected?: Tensor): ClassComparison {
  const ours = topClasses(actual, labels.data.length);
  const accuracy = shareEqual(ours, labels.data);
  if (!expected) return { accuracy };
  const theirs = topClasses(expected, labels.data.length);
  return { accuracy, expectedAccuracy: shareEqual(theirs, labels.data), agreement: shareEqual(ours, theirs) };
}

/** A sentence for each limit that is missed. */
export function missedLimits(
  outputs: readonly OutputComparison[],
  classes: ClassComparison | undefined,
  samples: number,
): string[] {
  const missed = outputs
    .filter((output) => !(output.relativeError <= MAX_RELATIVE_ERROR))
    .map(
      ({ output, relativeError }) =>
        `The relative error of ${quoted(output)} is ${relativeError.toFixed(4)}, above ${MAX_RELATIVE_ERROR}.`,
    );
  if (classes?.agreement === undefined || classes.expectedAccuracy === undefined) return missed;

  const isEvaluation = samples >= EVALUATION.samples;
  const minAgreement = isEvaluation ? EVALUATION.minAgreement : MIN_AGREEMENT;
  if (classes.agreement < minAgreement) {
    missed.push(
      `The top class agrees on ${percent(classes.agreement)} of the samples, below ${percent(minAgreement)}.`,
    );
  }
  const changedSamples = Math.round(Math.abs(classes.accuracy - classes.expectedAccuracy) * samples);
  if (isEvaluation && changedSamples / samples > EVALUATION.maxAccuracyChange) {
    missed.push(
      `Accuracy is ${percent(classes.accuracy)}, more than ${100 * EVALUATION.maxAccuracyChange} points from the expected ${percent(classes.expectedAccuracy)}.`,
    );
  }
  return missed;
}

export function percent(share: number): string {
  return `${(100 * share).toFixed(1)}%`;
}
