import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { bandOf } from '../../targets/cortex-m/dsp/conv/band.ts';
import { dspConv } from '../../targets/cortex-m/dsp/conv/conv.ts';
import { tilesOf } from '../../targets/cortex-m/dsp/conv/stream.ts';
import { requantizationOf } from '../../targets/kernel/requantization.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { type ConvSpec, convLayer, convShapes, int8Conv, programOf } from '../support/layers.ts';

const kernels = ['dsp-conv'];
const symmetric = { min: -127, max: 127 };
const small = { height: 3, width: 5, inputChannels: 8, outputChannels: 7, weightRange: symmetric };
const stage = { kind: 'multiply', bias: [40], leftShift: 0, multiplier: [2 ** 30], addend: [64], shift: [7] } as const;
const clamped = (min, max) => [stage, { kind: 'clamp', min: [min], max: [max] }] as const;
const pairingOf = (spec: ConvSpec) => {
  const layer = convLayer(spec);
  return tilesOf(layer, bandOf(layer), requantizationOf(layer)).format.pairing;
};

const lateShift: ConvSpec = { ...small, epilogue: [{ ...stage, leftShift: 11, shift: [18] }, clamped(-128, 127)[1]] };
const hugeBiases: ConvSpec = {
  ...small,
  inputChannels: 72,
  outputChannels: 4,
  epilogue: [
    { ...stage, bias: [2 ** 29, -(2 ** 29), 7, 2 ** 28], multiplier: [2 ** 27], addend: [-(2 ** 23)], shift: [4] },
    clamped(-128, 127)[1],
  ],
};
const lowestWeights: ConvSpec = { ...small, weightRange: { min: -128, max: -126 } };
const hugeSums: ConvSpec = { width: 2, inputChannels: 600, outputChannels: 4, weightRange: { min: 120, max: 127 } };

const corners: ConvSpec[] = [
  lateShift,
  hugeBiases,
  lowestWeights,
  hugeSums,
  // First layers.
  { height: 6, width: 7, kernel: 3, pad: 1, inputChannels: 3, outputChannels: 8 },
  { height: 8, width: 8, kernel: 3, stride: 2, pad: 'same', inputChannels: 3, outputChannels: 5 },
  { height: 12, width: 10, kernel: [10, 4], stride: 2, pad: 'same', inputChannels: 1, outputChannels: 6 },
  // One axis, either way, in several strips.
  { width: 301, kernel: [1, 5], pad: 'same', inputChannels: 1, outputChannels: 3 },
  { height: 65, kernel: [3, 1], dilation: [4, 1], pad: 'same', inputChannels: 12, outputChannels: 9 },
  // Loops over steps and over channels, with and without a remainder.
  { height: 3, width: 3, kernel: 3, pad: 1, inputChannels: 32, outputChannels: 6 },
  { width: 5, inputChannels: 148, outputChannels: 9, epilogue: 'multiply-own-shifts' },
  { width: 4, inputChannels: 67, outputChannels: 4, epilogue: 'thresholds' },
  // A second pixel beyond the reach of an offset.
  { width: 3, inputChannels: 2052, outputChannels: 4, weightRange: { min: -9, max: 9 } },
  { width: 2, inputChannels: 2, outputChannels: 1030, epilogue: 'raw' },
  // Windows that lie wholly in the padding.
  { ...small, width: 21, kernel: 2, pad: [3, 9, 3, 9], inputChannels: 32, groups: 2, outputChannels: 10 },
  { ...small, stride: 3, pad: 4 },
  ...[clamped(0, 15), clamped(0, 127), clamped(-8, 7), clamped(-100, -3), clamped(5, 90), clamped(-1, 0)].map(
    (epilogue) => ({ ...small, epilogue }),
  ),
];

const cornerLayers = corners.map((spec, seed) => convLayer({ seed, weightRange: symmetric, ...spec }));
const anyShape = fc.oneof(...Object.values(convShapes));
/** Weights of -128 keep filters apart, so half the layers have none. */
const anyWeights = fc.oneof(
  anyShape,
  anyShape.map((shape) => ({ ...shape, weightRange: symmetric })),
);
const randomLayers = (seed, numRuns) => fc.sample(int8Conv(anyWeights), { seed, numRuns });

describe('the DSP convolution', () => {
  it('merges filters only where that is exact', () => {
    expect([small, lateShift, hugeBiases, lowestWeights, hugeSums].map(pairingOf)).toEqual([
      'scaled',
      'merged',
      'merged',
      'separate',
      'separate',
    ]);
  });

  it.each([
    { variant: 0, compiler: 'gcc', optimisation: 'O2' },
    { variant: 1, compiler: 'gcc', optimisation: 'O0' },
    { variant: 0, compiler: 'clang', optimisation: 'Os' },
  ] as const)('matches the reference in assembly: %o', async (options) => {
    const layers = [...cornerLayers, ...randomLayers(options.optimisation.charCodeAt(1), 20)];
    await expectMatchesReference(programOf(layers), 'cortex-m4', { kernels, samples: 2, ...options });
  });

  it('matches the reference on pairs of pixels', async () => {
    const layers = [
      { width: 300, kernel: [1, 9], pad: 'same', inputChannels: 1, outputChannels: 10 },
      { height: 42, kernel: [7, 1], pad: 'same', inputChannels: 3, outputChannels: 5, epilogue: 'multiply-own-shifts' },
      { height: 5, width: 8, kernel: 3, pad: 1, inputChannels: 1, outputChannels: 6, epilogue: 'power-of-two' },
      { height: 7, width: 10, kernel: 5, inputChannels: 1, outputChannels: 1, weightType: 'int16', epilogue: 'raw' },
      { width: 24, kernel: [1, 8], stride: 3, pad: 'same', inputChannels: 1, outputChannels: 3 },
      { width: 4, kernel: [1, 3], inputChannels: 1, outputChannels: 2, epilogue: 'multiply-per-tensor' },
    ].map((spec, seed) => convLayer({ seed, ...spec } as ConvSpec));
    expect(layers.map((layer) => dspConv.implement(layer).length)).toEqual(layers.map(() => 3));
    await expectMatchesReference(programOf(layers), 'cortex-m4', { kernels, variant: 2, samples: 2 });
  });

  it('matches the reference in its portable form, under sanitizers', async () => {
    const program = programOf([...cornerLayers, ...randomLayers(1, 10)]);
    await expectMatchesReference(program, 'cortex-m4', { kernels, variant: 0, sanitize: true, optimisation: 'O0' });
  });
});
