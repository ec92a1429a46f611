import { isTensor } from '../compiler/data/npz.ts';
import { randomSamples } from '../compiler/data/random.ts';
import { samplesForPorts, stackPorts } from '../compiler/data/samples.ts';
import { QcError } from '../compiler/errors.ts';
import type { Tensor } from '../compiler/graph/tensor.ts';
import type { Program } from '../compiler/program/program.ts';
import { describeMismatch, verifyOnTarget } from '../targets/run/index.ts';
import {
  type ClassComparison,
  checkLabels,
  compareClasses,
  compareOutput,
  missedLimits,
  type OutputComparison,
} from './comparison.ts';
import { type CompileOptions, compileForTarget, type Model } from './compile.ts';
import { type Data, withData } from './data.ts';

const RANDOM_SAMPLES = 8;

export interface VerifyOptions extends CompileOptions {
  /** Seeded random samples by default. */
  readonly input?: Data;
  /** Another runtime's outputs for `input`. */
  readonly expected?: Data;
  /** A class index for each sample of `input`. */
  readonly labels?: Data;
}

export interface VerifyResult {
  readonly passed: boolean;
  /** A sentence for each check that failed. */
  readonly failures: readonly string[];
  readonly target: string;
  readonly samples: number;
  readonly layers: number;
  /** The first layer in which the target differs from the reference interpreter. */
  readonly mismatch?: { readonly layer: number; readonly name: string; readonly sample: number };
  /** One for each output, where `expected` was given. */
  readonly outputs: readonly OutputComparison[];
  /** Where `labels` were given. */
  readonly classes?: ClassComparison;
}

/** Compares the target with the reference interpreter, layer by layer. A mismatch is a result, not an error. */
export async function verify(model: Model, options: VerifyOptions = {}): Promise<VerifyResult> {
  if (options.input === undefined && (options.expected ?? options.labels) !== undefined) {
    throw new QcError('Expected outputs and labels need the input that they belong to. Give it too.');
  }
  const { runner, compilation } = await compileForTarget(model, options);
  const { program } = compilation;
  const samples =
    options.input === undefined
      ? randomSamples(program.inputs, RANDOM_SAMPLES)
      : withData(options.input, 'input', (arrays) => samplesForPorts(arrays, program.inputs));
  const expected = options.expected === undefined ? [] : loadExpected(options.expected, program, samples.length);
  const labels = options.labels === undefined ? undefined : loadLabels(options.labels, program, samples.length);

  const { mismatch, layers, outputs: results } = await verifyOnTarget(runner, compilation, samples);
  const actual = stackPorts(results);
  const outputs = expected.map((array, i) => compareOutput(program.outputs[i].name, actual[i], array));
  const classes = labels && compareClasses(labels, actual[0], expected.at(0));
  const failures = [
    ...(mismatch ? [describeMismatch(mismatch)] : []),
    ...missedLimits(outputs, classes, labels?.data.length ?? 0),
  ];
  return {
    passed: failures.length === 0,
    failures,
    target: compilation.report.target,
    samples: samples.length,
    layers,
    mismatch: mismatch && { layer: mismatch.layer, name: mismatch.origin.name, sample: mismatch.sample },
    outputs,
    classes,
  };
}

function loadExpected(data: Data, program: Program, samples: number): Tensor[] {
  return withData(data, 'expected', (arrays) => {
    const expected = samplesForPorts(arrays, program.outputs);
    if (expected.length === samples) return stackPorts(expected);
    throw new QcError(`it holds ${expected.length} samples, but the input holds ${samples}. Give one for each.`);
  });
}

function loadLabels(data: Data, program: Program, samples: number): Tensor {
  const [{ shape }] = program.outputs;
  const batch = shape.length > 1 ? shape[0] : 1;
  return withData(data, 'labels', (arrays) => {
    if (!isTensor(arrays)) throw new QcError('labels are one array. Give a .npy file.');
    checkLabels(arrays, samples * batch);
    return arrays;
  });
}
