import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, it } from 'vitest';
import { readNpy } from '../../compiler/data/npy.ts';
import { run, type TargetName, type Tensor } from '../../index.ts';
import {
  describeShared,
  EXAMPLE,
  expectEvalResult,
  expectIdentical,
  expectModelResult,
  sharedPath,
} from '../support/shared.ts';

const MODELS = ['mlperf-ad-int8', 'mlperf-kws-int8', 'mlperf-resnet8-int8', 'mlperf-vww-int8'];
const TARGETS: TargetName[] = ['c', 'cortex-m4'];

/** The interpreter is naive, so an eval set runs as host code, and this many of its samples on both. */
const EVAL_REFERENCE_SAMPLES = 8;

function firstSamples({ type, shape, data }: Tensor, count: number) {
  return { type, shape: [count, ...shape.slice(1)], data: data.slice(0, (data.length / shape[0]) * count) };
}

function checkFolder(folder: string) {
  const outputs = async (input: string | Tensor, target?: TargetName) =>
    (await run(join(folder, 'model.onnx'), input, { target })) as Tensor;
  const input = join(folder, 'input.npy');
  let reference: Tensor;
  beforeAll(async () => {
    reference = await outputs(input);
  });

  it('meets the rules on the reference', () => expectModelResult(reference, folder));

  it.each(TARGETS)('equals the reference on %s', async (target) => {
    expectIdentical(await outputs(input, target), reference);
  });

  const evalFolder = join(folder, 'eval');
  if (!existsSync(evalFolder)) return;
  it('meets the rules on its eval set', async () => {
    const samples = readNpy(join(evalFolder, 'input.npy'));
    const onHost = await outputs(samples, 'c');
    expectEvalResult(onHost, evalFolder);
    expectIdentical(
      firstSamples(onHost, EVAL_REFERENCE_SAMPLES),
      await outputs(firstSamples(samples, EVAL_REFERENCE_SAMPLES)),
    );
  });
}

describe('the example', () => checkFolder(EXAMPLE));

describeShared('real models', () => {
  describe.each(MODELS)('%s', (name) => checkFolder(sharedPath('models', name)));
});
