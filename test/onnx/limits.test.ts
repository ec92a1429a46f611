import { mkdtempSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { LIMITS } from '../../compiler/limits.ts';
import { loadOnnx, parseOnnx } from '../../compiler/onnx/index.ts';
import { compile } from '../../index.ts';
import { OnnxBuilder } from '../support/onnx.ts';
import { ROOT } from '../support/shared.ts';

function chain(shape: number[], length: number, link: (model: OnnxBuilder, x: string) => string) {
  const model = new OnnxBuilder();
  let x = model.fakeQuantize(model.input('x', 'float32', shape), 0.5);
  for (let i = 0; i < length; i++) x = link(model, x);
  return model.encode(x);
}

const relu = (model: OnnxBuilder, x: string) => model.node('Relu', [x]);
const widePool = (model: OnnxBuilder, x: string) => model.node('MaxPool', [x], { kernel_shape: [1000, 1000] });

function constantProduct(model: OnnxBuilder, x: string) {
  const square = model.node('ConstantOfShape', [model.ints(2000, 2000)]);
  return model.node('Add', [x, model.node('MatMul', [square, square])]);
}

it.each<[keyof typeof LIMITS, () => Uint8Array]>([
  ['nodes', () => chain([1], LIMITS.nodes, relu)],
  ['records', () => new Uint8Array(2 * LIMITS.records + 2).map((_, i) => (i % 2 ? 0 : 0x42))],
  ['rank', () => chain(new Array(LIMITS.rank + 1).fill(1), 1, relu)],
  ['tensorElements', () => chain([LIMITS.tensorElements + 1], 1, relu)],
  ['activationElements', () => chain([LIMITS.activationElements + 1], 1, relu)],
  ['totalActivationElements', () => chain([LIMITS.activationElements], 20, relu)],
  ['inferenceSteps', () => chain([1, 1, 2000, 2000], 1, widePool)],
  ['foldingSteps', () => chain([1], 1, constantProduct)],
])('refuses a model past the limit on %s', (limit, model) => {
  expect(() => parseOnnx(model())).toThrow(`exceeds the limit of ${LIMITS[limit]} `);
});

it('refuses a file past the limit', () => {
  const folder = mkdtempSync(join(tmpdir(), 'qc-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const path = join(folder, 'huge.onnx');
  writeFileSync(path, '');
  truncateSync(path, LIMITS.fileBytes + 1);
  expect(() => loadOnnx(path)).toThrow(`exceeds the limit of ${LIMITS.fileBytes} bytes`);
});

it('compiles a chain of 5,000 nodes', async () => {
  const { report } = await compile(chain([1, 8], 2500, (model, x) => model.node('Transpose', [relu(model, x)])));
  expect(report.outputs[0].shape).toEqual([1, 8]);
});

it('states every limit in the docs', () => {
  const page = readFileSync(join(ROOT, 'docs', 'models.md'), 'utf8');
  for (const limit of Object.values(LIMITS)) expect(page).toContain(limit.toLocaleString('en-US'));
});
