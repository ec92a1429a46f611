import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { beforeAll, describe, it } from 'vitest';
import { readNpy } from '../../compiler/data/npy.ts';
import { run, type TargetName, type Tensor } from '../../index.ts';
import {
  describeShared,
  EXAMPLE,
  expectCalibratedResult,
  expectEvalResult,
  expectIdentical,
  expectModelResult,
  firstSamples,
  sharedFolders,
  sharedPath,
  TESTED_TARGETS,
} from '../support/shared.ts';

/** The interpreter is naive, so an eval set runs as host code, and this many of its samples on both. */
const EVAL_REFERENCE_SAMPLES = 8;

/** Emulation is slow, so a target runs this many samples of a model. */
const TARGET_SAMPLES = 4;

function checkFolder(folder: string) {
  const input = join(folder, 'input.npy');
  const isFloatModel = basename(folder).includes('float');
  const calibrate = isFloatModel ? input : undefined;
  const outputs = async (samples: string | Tensor, target?: TargetName) =>
    (await run(join(folder, 'model.onnx'), samples, { target, calibrate })) as Tensor;
  let reference: Tensor;
  beforeAll(async () => {
    reference = await outputs(input);
  });

  it('meets the rules on the reference', () =>
    (isFloatModel ? expectCalibratedResult : expectModelResult)(reference, folder));

  it.concurrent.each(TESTED_TARGETS)('equals the reference on %s', async (target) => {
    const actual = await outputs(firstSamples(readNpy(input), TARGET_SAMPLES), target);
    expectIdentical(actual, firstSamples(reference, TARGET_SAMPLES));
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
  describe.each(sharedFolders('models'))('%s', (name) => checkFolder(sharedPath('models', name)));
});
