import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { inspect, QcError } from '../../index.ts';
import { qc, scratchFolder } from '../support/cli.ts';
import { OnnxBuilder } from '../support/onnx.ts';

function ternaryModel(width: number | string = 4) {
  const m = new OnnxBuilder();
  const x = m.fakeQuantize(m.input('x', 'float32', [1, width]), 0.1);
  const weights = m.weights('int8', [4, 2], [1, 0, -1, 0, 0, 1, 0, -1], [0.5]);
  return m.encode(m.fakeQuantize(m.node('MatMul', [x, weights], {}, { name: 'fc' }), 0.1));
}

function floatModel() {
  const m = new OnnxBuilder();
  const weights = m.constant('float32', [3, 1], [Math.PI, Math.E, Math.SQRT2]);
  return m.encode(m.node('MatMul', [m.input('x', 'float32', [1, 3]), weights]));
}

function unsupportedModel() {
  const m = new OnnxBuilder();
  const first = m.node('Det', [m.node('Relu', [m.input('x', 'float32', [2, 2])])], {}, { name: 'first' });
  return m.encode(m.node('Magic', [first], {}, { name: 'second', domain: 'example' }));
}

function saved(bytes: Uint8Array) {
  const path = join(scratchFolder(), 'model.onnx');
  writeFileSync(path, bytes);
  return path;
}

describe('inspect', () => {
  it('finds the width and sparsity of weights from their values', async () => {
    expect(await inspect(ternaryModel())).toMatchObject({
      status: 'ready',
      inputs: [{ name: 'x', type: 'float32', shape: [1, 4] }],
      layers: [{ name: 'fc', label: 'dense', inputBits: 8, macs: 8, weights: { count: 8, bits: 2, sparsity: 0.5 } }],
      totals: { macs: 8, weights: 8, sparsity: 0.5 },
    });
  });

  it('lists the operators of a model with an open axis, and the rest once that has a size', async () => {
    const open = await inspect(ternaryModel('width'));
    expect(open).toMatchObject({ status: 'unsupported', problem: expect.stringContaining('width'), unsupported: [] });
    expect(open.operators[0]).toEqual({ operator: 'DequantizeLinear', count: 3 });
    expect((await inspect(ternaryModel('width'), { inputShapes: { x: [1, 4] } })).status).toBe('ready');
  });

  it('throws for what is not a model', async () => {
    await expect(inspect(new Uint8Array())).rejects.toThrow(QcError);
  });
});

describe('qc inspect', { timeout: 60_000 }, () => {
  it('prints a row for each layer', () => {
    const { status, stdout } = qc('inspect', saved(ternaryModel()));
    expect(status).toBe(0);
    expect(stdout).toMatch(/^fc +dense +4 +2 +w2 a8 +8 +50% +8$/m);
  });

  it('tells a float model what to add, and succeeds', () => {
    const { status, stdout } = qc('inspect', saved(floatModel()));
    expect(status).toBe(0);
    expect(stdout).toMatch(/"x" float32 1x3.*MatMul 1.*--calibrate/s);
  });

  it('lists all unsupported nodes, and fails', () => {
    const { status, stdout, stderr } = qc('inspect', saved(unsupportedModel()), '--json');
    expect(status).toBe(1);
    expect(JSON.parse(stdout).unsupported).toEqual([
      { name: 'first', operator: 'Det' },
      { name: 'second', operator: 'example.Magic' },
    ]);
    expect(stderr).toMatch(/"first" \(Det\).*"second" \(example\.Magic\)/s);
  });
});
