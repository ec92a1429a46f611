import { describe, expect, it } from 'vitest';
import { expectMatchesReference } from '../support/conformance.ts';
import { type ConvSpec, convLayer, programOf } from '../support/layers.ts';

const kernels = (name: string) => name.startsWith('helium');
const small = { height: 3, width: 5, inputChannels: 8, outputChannels: 7 };
const depthwise = (channels: number) => ({ groups: channels, inputChannels: channels, outputChannels: channels });
const geometries: ConvSpec[] = [
  { height: 6, width: 7, kernel: 3, pad: 1, inputChannels: 3, outputChannels: 8 },
  { height: 12, width: 10, kernel: [10, 4], stride: 2, pad: 'same', inputChannels: 1, outputChannels: 6 },
  { height: 13, kernel: [3, 1], dilation: [4, 1], pad: 'same', inputChannels: 12, outputChannels: 9 },
  { height: 4, width: 5, kernel: 3, pad: 1, inputChannels: 83, outputChannels: 12 },
  { height: 5, width: 5, stride: 2, inputChannels: 32, outputChannels: 32 },
  { height: 3, width: 4, inputChannels: 150, outputChannels: 20, epilogue: 'multiply-own-shifts' },
];
const others: ConvSpec[] = [
  { inputChannels: 640, outputChannels: 3 },
  { height: 5, width: 6, kernel: 3, pad: 1, ...depthwise(8) },
  { height: 6, width: 6, kernel: [5, 3], stride: 2, pad: 'same', ...depthwise(21), epilogue: 'multiply-own-shifts' },
  { height: 3, width: 3, kernel: 3, pad: 1, ...depthwise(144) },
];
const shifts: ConvSpec[] = [0, 3].map((zeroPoint) => ({
  ...small,
  weightRange: { min: -3, max: 3 },
  epilogue: [
    {
      kind: 'shift',
      width: 32,
      multiplier: [1 + zeroPoint],
      addend: [4],
      guardBits: 0,
      shift: [4],
      rounding: 'half-even',
      zeroPoint: [zeroPoint],
    },
    { kind: 'clamp', min: [-20], max: [90] },
  ],
}));
const layers = [...geometries, ...others, ...shifts].map((spec) =>
  convLayer({ weightRange: { min: -128, max: 127 }, ...spec }),
);

describe('Helium kernels', () => {
  it('equal the reference', async () => {
    const { steps } = await expectMatchesReference(programOf(layers), 'cortex-m55', { kernels, variant: 0 });
    expect(steps.filter((step) => kernels(step.kernel))).toHaveLength(layers.length);
  });

  it('equal the reference on packed weights', async () => {
    const packed = geometries.map((spec) => convLayer({ ...spec, weightRange: { min: -8, max: 7 } }));
    await expectMatchesReference(programOf(packed), 'cortex-m55', {
      kernels: ['helium-conv-packed'],
      variant: 1,
      compiler: 'clang',
    });
  });

  it('equal the reference in their portable form, under sanitizers', async () => {
    await expectMatchesReference(programOf(layers), 'cortex-m55', { kernels, sanitize: true, optimisation: 'O0' });
  });
});
