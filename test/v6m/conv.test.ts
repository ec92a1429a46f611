import { describe, expect, it } from 'vitest';
import { v6mConv } from '../../targets/cortex-m/v6m/conv/conv.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { type ConvSpec, convLayer, programOf } from '../support/layers.ts';

const weightRange = { min: -127, max: 127 };
const small = { height: 3, width: 5, inputChannels: 8, outputChannels: 7 };
const geometries: ConvSpec[] = [
  { height: 6, width: 7, kernel: 3, pad: 1, inputChannels: 3, outputChannels: 8 },
  { height: 12, width: 10, kernel: [10, 4], stride: 2, pad: 'same', inputChannels: 1, outputChannels: 6 },
  { height: 13, kernel: [3, 1], dilation: [4, 1], pad: 'same', inputChannels: 12, outputChannels: 9 },
  { height: 4, width: 5, kernel: 3, dilation: 2, pad: 2, groups: 2, inputChannels: 6, outputChannels: 4 },
  { width: 11, inputChannels: 150, outputChannels: 9, epilogue: 'multiply-own-shifts' },
  { height: 8, width: 8, kernel: 3, pad: 1, groups: 2, inputChannels: 8, outputChannels: 12 },
  { height: 25, width: 5, inputChannels: 8, outputChannels: 8 },
  { width: 4, inputChannels: 67, outputChannels: 4, epilogue: 'thresholds' },
  { width: 2, inputChannels: 2, outputChannels: 300, epilogue: 'raw' },
];
const extremes: ConvSpec[] = [
  { ...small, weightRange: { min: -128, max: -127 }, epilogue: 'raw' },
  { width: 9, inputChannels: 102, outputChannels: 3, weightRange: { min: -15, max: -14 }, epilogue: 'raw' },
  { width: 6, inputChannels: 600, outputChannels: 4, weightRange: { min: -127, max: -126 }, epilogue: 'raw' },
];
const shifts: ConvSpec[] = [0, 3].map((zeroPoint) => ({
  ...small,
  weightRange: { min: -3, max: 3 },
  epilogue: [
    {
      kind: 'shift',
      width: 32,
      multiplier: [1],
      addend: [5],
      guardBits: 0,
      shift: [3],
      rounding: 'half-even',
      zeroPoint: [zeroPoint],
    },
    { kind: 'clamp', min: [-20], max: [90] },
  ],
}));

describe('convolution on Armv6-M', () => {
  it('equals the reference on int8 weights', async () => {
    const layers = [...geometries, ...extremes, ...shifts].map((spec) => convLayer({ weightRange, ...spec }));
    for (const layer of layers) expect(v6mConv.implement(layer)).not.toEqual([]);
    await expectMatchesReference(programOf(layers), 'cortex-m0plus', { kernels: ['v6m-conv'], variant: 0 });
  });

  it('equals the reference on packed weights', async () => {
    const layers = geometries.slice(0, 7).map((spec) => convLayer({ ...spec, weightRange: { min: -8, max: 7 } }));
    await expectMatchesReference(programOf(layers), 'cortex-m0plus', {
      kernels: ['v6m-conv-packed'],
      variant: 1,
      compiler: 'clang',
    });
  });

  it('equals the reference in its portable form, under sanitizers', async () => {
    const layers = geometries.map((spec) => convLayer(spec));
    await expectMatchesReference(programOf(layers), 'cortex-m0plus', {
      kernels: ['v6m-conv'],
      sanitize: true,
      optimisation: 'O0',
    });
  });
});
