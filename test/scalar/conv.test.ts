import fc from 'fast-check';
import { describe, it } from 'vitest';
import { expectMatchesReference } from '../support/conformance.ts';
import { type ConvSpec, convLayer, convShapes, int8Conv, programOf } from '../support/layers.ts';

const corners: ConvSpec[] = [
  { height: 12, width: 10, kernel: [10, 4], stride: 2, pad: 'same', inputChannels: 1, outputChannels: 6 },
  // Several strips, and slices of channels.
  { width: 101, kernel: [1, 5], pad: 'same', inputChannels: 3, outputChannels: 3 },
  { height: 3, width: 9, kernel: 3, pad: 1, inputChannels: 136, outputChannels: 136, groups: 136 },
  // Cells copied in a loop, and a second pixel beyond the reach of an offset.
  { width: 3, kernel: [1, 2], pad: 'same', inputChannels: 2052, outputChannels: 2 },
  // Windows that lie wholly in the padding.
  { height: 3, width: 5, kernel: 2, stride: 3, pad: 4, inputChannels: 19, outputChannels: 7, epilogue: 'thresholds' },
];
const narrow: ConvSpec[] = [
  { height: 3, width: 7, kernel: 3, pad: 1, inputChannels: 8, outputChannels: 7, weightRange: { min: -8, max: 7 } },
  { width: 53, inputChannels: 12, outputChannels: 9, weightRange: { min: -1, max: 1 } },
  { inputChannels: 50, outputChannels: 11, weightRange: { min: -2, max: 1 } },
];
const layersOf = (specs: ConvSpec[]) => specs.map((spec, seed) => convLayer({ seed, ...spec }));
/** Only weights without -128 are multiplied in pairs. */
const weightRange = { min: -127, max: 127 };
const pairable = fc
  .oneof(convShapes.pointwise, convShapes.spatial, convShapes.grouped)
  .map((shape) => ({ ...shape, weightRange }));
const plain = programOf([
  ...layersOf(corners),
  convLayer({ width: 6, inputChannels: 301, outputChannels: 9, weightRange: { min: -127, max: -126 } }),
  ...fc.sample(int8Conv(), { seed: 5, numRuns: 12 }),
  ...fc.sample(int8Conv(pairable), { seed: 6, numRuns: 8 }),
]);

describe.each([
  ['cortex-m3', 'v7m'],
  ['rv32', 'rv32'],
] as const)('the tiled convolution on %s', (target, prefix) => {
  it('equals the reference', async () => {
    await expectMatchesReference(plain, target, { kernels: [`${prefix}-conv`], variant: 0, samples: 1 });
  });

  it('equals the reference on packed weights', async () => {
    await expectMatchesReference(programOf(layersOf(narrow)), target, {
      kernels: [`${prefix}-conv-packed`],
      samples: 1,
    });
  });
});

it('has portable tiles that equal the reference', async () => {
  await expectMatchesReference(plain, 'rv32', { kernels: ['rv32-conv'], variant: 0, samples: 1, host: true });
});
