import { invariant } from '../../compiler/errors.ts';
import type { Origin } from '../../compiler/graph/graph.ts';
import { isFloat, type Tensor, type TensorData } from '../../compiler/graph/tensor.ts';
import { membersOf } from '../../compiler/program/chain.ts';
import { interpret } from '../../compiler/program/interpret/index.ts';
import { programAt } from '../../compiler/program/levels.ts';
import { unpackedBytes } from '../../compiler/program/packing.ts';
import { quoted } from '../../compiler/text.ts';
import { tensorOf } from './bytes.ts';
import { checkSamples, outputsOf } from './run.ts';
import type { Build, Inference, Runner, RunOptions, Sample } from './runner.ts';

export interface Mismatch {
  readonly sample: number;
  /** The index among the plan's steps. */
  readonly layer: number;
  readonly origin: Origin;
  readonly kernel: string;
  /** The first element that differs, in storage order. */
  readonly element: number;
  readonly actual: number;
  readonly expected: number;
  /** How many of the layer's `length` elements differ. */
  readonly differing: number;
  readonly length: number;
}

export interface Verification {
  readonly samples: number;
  readonly layers: number;
  /** The target's outputs by sample, then by port. */
  readonly outputs: Tensor[][];
  /** The first layer that differs, in the first sample that has one. */
  readonly mismatch?: Mismatch;
}

/** Compares what every layer writes on the target with the reference interpreter's result. */
export async function verifyOnTarget(
  runner: Runner,
  build: Build,
  samples: readonly Sample[],
  options: RunOptions = {},
): Promise<Verification> {
  const { program } = build;
  checkSamples(program, samples, options);
  const inferences = await runner.run(build, samples, { ...options, keepLayers: true });
  const outputs = inferences.map((inference) => outputsOf(program, inference));
  const result = { samples: samples.length, layers: build.plan.steps.length, outputs };
  for (const [sample, inference] of inferences.entries()) {
    const mismatch = firstMismatch(build, samples[sample], inference, options.level);
    if (mismatch) return { ...result, mismatch: { sample, ...mismatch } };
  }
  return result;
}

export function describeMismatch(mismatch: Mismatch): string {
  const { sample, layer, origin, kernel, element, actual, expected, differing, length } = mismatch;
  return (
    `Layer ${layer} (${quoted(origin.name)}, kernel ${kernel}) is the first to differ, on sample ${sample}: ` +
    `element ${element} is ${actual} on the target and ${expected} in the reference; ${differing} of ${length} differ.`
  );
}

function firstMismatch(
  build: Build,
  sample: Sample,
  inference: Inference,
  level?: number,
): Omit<Mismatch, 'sample'> | undefined {
  const reference = new Map<number, TensorData>();
  const unfused = { ...build.program, layers: build.program.layers.flatMap(membersOf) };
  interpret(programAt(unfused, level), sample, (index, values) => reference.set(index, values));
  let lowered = -1;
  for (const [index, { layer, kernel }] of build.plan.steps.entries()) {
    // A chain is judged by its last member's output, as the others never exist whole.
    lowered += membersOf(layer).length;
    // An output counts as the caller finally receives it.
    const port = build.program.outputs.findIndex((output) => output.layer === layer);
    const bytes = port < 0 ? inference.layers.get(index) : inference.outputs[port];
    const expected = reference.get(lowered);
    invariant(bytes && expected, `layer ${index} was not traced`);
    const { type, length } = layer.output;
    const difference = compare(tensorOf(unpackedBytes(layer.output, bytes), type, [length]), expected);
    if (difference) return { layer: index, origin: layer.origin, kernel, length, ...difference };
  }
  return undefined;
}

type Difference = Pick<Mismatch, 'element' | 'actual' | 'expected' | 'differing'>;

/** The two float zeros differ, but all NaNs count as one: processors disagree on their payloads. */
function compare({ type, data: actual }: Tensor, expected: TensorData): Difference | undefined {
  const same = isFloat(type) ? Object.is : (a: number, b: number): boolean => a === b;
  let element = -1;
  let differing = 0;
  for (let i = 0; i < actual.length; i++) {
    if (same(actual[i], expected[i])) continue;
    if (differing++ === 0) element = i;
  }
  return differing === 0 ? undefined : { element, actual: actual[element], expected: expected[element], differing };
}
