import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readNpy } from '../compiler/data/npy.ts';
import { samplesForPorts } from '../compiler/data/samples.ts';
import { QcError } from '../compiler/errors.ts';
import type { Tensor } from '../compiler/graph/tensor.ts';
import { type Compilation, compile, type Goal } from '../compiler/index.ts';
import { findTarget, type TargetName } from '../targets/index.ts';
import type { Runner } from '../targets/run/index.ts';

export const MODEL_NAMES: readonly string[] = ['kws', 'resnet8', 'vww', 'ad'];

export interface Model {
  readonly name: string;
  /** The name of its folder, and its key in the recorded baseline. */
  readonly id: string;
  readonly onnxPath: string;
  readonly inputPath: string;
}

export interface Prepared {
  readonly build: Compilation<unknown>;
  readonly runner: Runner;
  /** Indexed [sample][port]. */
  readonly samples: Tensor[][];
}

export function findModels(folder: string, names: readonly string[]): Model[] {
  return names.map((name) => {
    const id = `mlperf-${name}-int8`;
    const [onnxPath, inputPath] = ['model.onnx', 'input.npy'].map((file) => join(folder, id, file));
    const absent = [onnxPath, inputPath].find((path) => !existsSync(path));
    if (absent) throw new QcError(`${absent} is absent. Name the models' folder: npm run bench -- --folder PATH`);
    return { name, id, onnxPath, inputPath };
  });
}

export async function prepare(model: Model, targetName: TargetName, optimize: Goal = 'speed'): Promise<Prepared> {
  process.stderr.write(`Measuring ${model.name} on ${targetName}, for ${optimize}\n`);
  const { target, runner } = await findTarget(targetName);
  const build = await compile(model.onnxPath, { target, optimize, name: 'model' });
  return { build, runner, samples: samplesForPorts(readNpy(model.inputPath), build.program.inputs) };
}
