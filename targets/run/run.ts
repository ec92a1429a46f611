import { QcError } from '../../compiler/errors.ts';
import { elementCount, formatShape, type Tensor } from '../../compiler/graph/tensor.ts';
import type { Program } from '../../compiler/program/program.ts';
import { tensorOf } from './bytes.ts';
import type { Build, Runner, RunOptions, Sample } from './runner.ts';

/** The outputs by sample, then by port. */
export async function runOnTarget(
  runner: Runner,
  build: Build,
  samples: readonly Sample[],
  options: RunOptions = {},
): Promise<Tensor[][]> {
  checkSamples(build.program, samples);
  const inferences = await runner.run(build, samples, { ...options, keepLayers: false });
  return inferences.map(({ outputs }) =>
    build.program.outputs.map(({ type, shape }, port) => tensorOf(outputs[port], type, shape)),
  );
}

/** A runner sees only bytes, so it would misread a tensor of another type or size without noticing. */
export function checkSamples({ inputs }: Program, samples: readonly Sample[]): void {
  if (samples.length === 0) throw new QcError('There are no samples to run. Give at least one.');
  for (const sample of samples) {
    if (sample.length !== inputs.length) {
      throw new QcError(`A sample holds ${sample.length} tensors. Give one for each of the ${inputs.length} inputs.`);
    }
    for (const [index, { name, type, shape }] of inputs.entries()) {
      const given = sample[index];
      if (given.type === type && given.data.length === elementCount(shape)) continue;
      throw new QcError(
        `Input ${JSON.stringify(name)} takes ${type} ${formatShape(shape)}, ` +
          `but a sample holds ${given.type} ${formatShape(given.shape)}. Convert the data.`,
      );
    }
  }
}
