import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { compile, QcError } from '../../index.ts';
import { mutate } from '../support/mutations.ts';
import { describeShared, sharedFolders, sharedPath } from '../support/shared.ts';

const MUTANTS = 24;
const LARGEST_CASE_BYTES = 20_000;

describeShared('mutants of the small cases', () => {
  const cases = sharedFolders('cases/valid')
    .map((name, index) => ({ name, index, bytes: readFileSync(sharedPath('cases/valid', name, 'model.onnx')) }))
    .filter(({ bytes }) => bytes.length <= LARGEST_CASE_BYTES);

  it.each(cases)('of $name compile or are refused', async ({ index, bytes }) => {
    const crashes: string[] = [];
    for (let i = 0; i < MUTANTS; i++) {
      const seed = 1000 * index + i;
      await compile(mutate(bytes, seed), { target: i % 2 ? 'c' : 'cortex-m4' }).catch((error) => {
        if (!(error instanceof QcError)) crashes.push(`seed ${seed}: ${error.stack}`);
      });
    }
    expect(crashes).toEqual([]);
  });
});
