import { expect, it } from 'vitest';
import { topClasses } from '../../compiler/data/metrics.ts';
import { tensor } from '../../compiler/graph/tensor.ts';
import { run, type Tensor, verify } from '../../index.ts';
import { fileOf } from './files.ts';

const MODEL = 'examples/fashion/model.onnx';

it('verify takes labels from a CSV input, and expected outputs from another', async () => {
  const rows = [3, 7].map((step) => Array.from({ length: 784 }, (_, i) => (i * step) % 256));
  const outputs = (await run(MODEL, tensor('uint8', [2, 28, 28], rows.flat()))) as Tensor;
  const [first, second] = topClasses(outputs, 2);
  const input = fileOf(`${first},${rows[0]}\n${(second + 1) % 10},${rows[1]}\n`);
  const expected = fileOf(`${outputs.data.subarray(0, 10).join(';')}\n${outputs.data.subarray(10).join(';')}`);
  const result = await verify(MODEL, { input, expected, labelColumn: ['1'], pixelDivisor: 255 });
  expect(result).toMatchObject({ passed: true, classes: { accuracy: 0.5, agreement: 1 } });
});
