import { QcError } from '../../compiler/errors.ts';
import type { Tensor } from '../../compiler/graph/tensor.ts';
import { checkInputs } from '../../compiler/program/interpret/index.ts';
import { checkLevel } from '../../compiler/program/levels.ts';
import type { Program } from '../../compiler/program/program.ts';
import { tensorOf } from './bytes.ts';
import type { Build, Inference, Runner, RunOptions, Sample } from './runner.ts';

/** The outputs by sample, then by port. */
export async function runOnTarget(
  runner: Runner,
  build: Build,
  samples: readonly Sample[],
  options: RunOptions = {},
): Promise<Tensor[][]> {
  checkSamples(build.program, samples, options);
  const inferences = await runner.run(build, samples, { ...options, keepLayers: false });
  return inferences.map((inference) => outputsOf(build.program, inference));
}

export function outputsOf(program: Program, { outputs }: Inference): Tensor[] {
  return program.outputs.map(({ type, shape }, port) => tensorOf(outputs[port], type, shape));
}

/** A runner sees only bytes, so it would misread a tensor of another type or size without noticing. */
export function checkSamples(program: Program, samples: readonly Sample[], { level = 0 }: RunOptions = {}): void {
  checkLevel(program, level);
  if (samples.length === 0) throw new QcError('There are no samples to run. Give at least one.');
  for (const sample of samples) checkInputs(program, sample);
}
