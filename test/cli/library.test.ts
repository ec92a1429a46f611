import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { zeros } from '../../compiler/graph/tensor.ts';
import { compile, QcError, readArrays, run, verify, writeArrays } from '../../index.ts';
import { scratchFolder } from '../support/cli.ts';
import { EXAMPLE } from '../support/shared.ts';

const MODEL = join(EXAMPLE, 'model.onnx');
const input = zeros('float32', [2, 1, 28, 28]);

describe('the library', () => {
  it('compiles bytes as it does their file, for target c by default', async () => {
    const result = await compile(readFileSync(MODEL));
    expect(result.report.target).toBe('c');
    expect(result).toEqual(await compile(MODEL));
  });

  it('answers named inputs with named outputs', async () => {
    const path = join(scratchFolder(), 'y.npz');
    writeArrays(path, await run(MODEL, { input }));
    expect(readArrays(path)).toEqual({ logits: await run(MODEL, input) });
  });

  it.each([
    [
      'a tensor shorter than its shape',
      () => run(MODEL, { ...input, data: new Float32Array(784) }),
      /needs 1568 values/,
    ],
    ['too few expected outputs', () => verify(MODEL, { input, expected: zeros('float32', [1, 10]) }), /1 samples.*2/],
    ['one-hot labels', () => verify(MODEL, { input, labels: zeros('int32', [2, 10]) }), /one class index/],
    ['labels without input', () => verify(MODEL, { labels: zeros('int32', [2]) }), /need the input/],
  ])('refuses %s', async (_, call, message) => {
    await expect(call()).rejects.toSatisfy((error) => error instanceof QcError && message.test(error.message));
  });
});
