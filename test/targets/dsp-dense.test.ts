import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { dspDense } from '../../targets/cortex-m/dsp/dense/dense.ts';
import { canFuse } from '../../targets/cortex-m/dsp/dense/weights.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { itMatchesReference } from '../support/dsp.ts';
import { convLayer, convShapes, int8Conv, programOf } from '../support/layers.ts';

const dense = (inputChannels, outputChannels, spec = {}) =>
  convLayer({ inputChannels, outputChannels, weightRange: { min: -127, max: 127 }, seed: outputChannels, ...spec });

const filled = (length, x) => ({ type: 'int8', shape: [length], data: new Int8Array(length).fill(x) });

describe('the DSP dense layer', () => {
  itMatchesReference(
    dspDense,
    [
      dense(640, 32, { epilogue: 'multiply-per-tensor' }),
      dense(37, 12, { epilogue: 'multiply-relu', weightRange: { min: -128, max: -120 } }),
      dense(131, 77),
      dense(3, 1),
      dense(2001, 5),
      dense(70, 9, { weightRange: { min: -128, max: -126 } }),
      dense(5, 10, { height: 3, width: 2, kernel: [3, 2], epilogue: 'power-of-two' }),
    ],
    fc.sample(int8Conv(convShapes.dense), { seed: 1, numRuns: 20 }),
  );

  it('fuses rows only where the halfwords and the sums fit', async () => {
    const level = (length, weight) => dense(length, 2, { weightRange: { min: weight, max: weight }, epilogue: 'raw' });
    const layers = [level(516, -127), level(517, -127), level(4, -128)];
    expect(layers.map(canFuse)).toEqual([true, false, false]);
    const samples = [-128, 127].map((x) => layers.map(({ inputs }) => filled(inputs[0].length, x)));
    await expectMatchesReference(programOf(layers), 'cortex-m4', { kernels: [dspDense.name], samples });
  });
});
