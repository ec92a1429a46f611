import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { loadSamples } from '../../compiler/data/index.ts';
import { relativeError } from '../../compiler/data/metrics.ts';
import { stackPorts } from '../../compiler/data/samples.ts';
import { compile } from '../../compiler/index.ts';
import { interpret } from '../../compiler/program/interpret/index.ts';
import { quantize, run } from '../../index.ts';
import { findTarget } from '../../targets/index.ts';
import { qc, scratchFolder } from '../support/cli.ts';
import { runOnnxRuntime } from '../support/onnxruntime.ts';
import { describeShared, expectCalibratedResult, sharedFolders, sharedPath } from '../support/shared.ts';

const filesOf = (name) => ['model.onnx', 'input.npy'].map((file) => sharedPath('models', name, file));

describeShared('float models', () => {
  it.each(sharedFolders('models').filter((name) => name.includes('float')))('quantizes %s', async (name) => {
    const [model, calibrate] = filesOf(name);
    const quantized = await quantize(model, { calibrate });
    const { target } = await findTarget('cortex-m4');
    const { program, report } = await compile(quantized.model, { target });
    const { samples } = await loadSamples(calibrate, program.inputs);
    const [ours] = stackPorts(samples.map((sample) => interpret(program, sample)));
    expectCalibratedResult(ours, sharedPath('models', name));
    const [theirs] = stackPorts(await runOnnxRuntime(quantized.model, samples, true));
    expect(relativeError(ours.data, theirs.data)).toBeLessThan(0.04);
    const kernels = report.layers
      .filter(({ operator, weights }) => weights && operator !== 'GRU')
      .map(({ kernel }) => kernel);
    expect(kernels.filter((kernel) => !kernel.includes('dsp'))).toEqual([]);
  });

  it('gives the same results by qc quantize as by --calibrate', async () => {
    const [model, data] = filesOf('float-mnist-8');
    const output = join(scratchFolder(), 'int8.onnx');
    expect(qc('quantize', model, '--calibrate', data, '-o', output, '--act-bits', '17').status).toBe(2);
    expect(existsSync(output)).toBe(false);
    const { status, stdout } = qc('quantize', model, '--calibrate', data, '-o', output);
    expect(status).toBe(0);
    expect(stdout).toMatch(/Conv +8 +8 +0 to [\d.]+ +0\.0\d+[\s\S]*relative error 0\.0/);
    expect(await run(readFileSync(output), data)).toEqual(await run(model, data, { calibrate: data }));
  });
});
