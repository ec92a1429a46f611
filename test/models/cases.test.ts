import { join } from 'node:path';
import { it } from 'vitest';
import { run, type TargetName, type Tensor } from '../../index.ts';
import {
  describeShared,
  expectCaseResult,
  expectIdentical,
  sharedFolders,
  sharedPath,
  TESTED_TARGETS,
} from '../support/shared.ts';

describeShared('edge cases', () => {
  it.each(sharedFolders('cases/valid'))('%s meets its rule, and every target equals the reference', async (name) => {
    const folder = sharedPath('cases/valid', name);
    const outputs = async (target?: TargetName) =>
      (await run(join(folder, 'model.onnx'), join(folder, 'input.npy'), { target })) as Tensor;
    const reference = await outputs();
    expectCaseResult(reference, folder);
    for (const actual of await Promise.all(TESTED_TARGETS.map(outputs))) expectIdentical(actual, reference);
  });
});
