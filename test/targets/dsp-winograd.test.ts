import { describe, expect, it } from 'vitest';
import { dspWinograd } from '../../targets/cortex-m/dsp/winograd/winograd.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { type ConvSpec, convLayer, programOf } from '../support/layers.ts';

const kernels = ['dsp-winograd'];
const small: ConvSpec = { height: 4, width: 4, kernel: 3, pad: 1, inputChannels: 8, outputChannels: 8 };
const biased = (bias: number): ConvSpec => ({
  ...small,
  epilogue: [
    { kind: 'multiply', bias: [bias], leftShift: 0, multiplier: [2 ** 26], addend: [-bias / 64], shift: [4] },
    { kind: 'clamp', min: [-128], max: [127] },
  ],
});

const served: ConvSpec[] = [
  small,
  biased(2 ** 27),
  biased(-(2 ** 27)),
  // An odd number of quads in a row, and a last pass that is short.
  { ...small, height: 14, width: 10, inputChannels: 12, padValue: -128, epilogue: 'multiply-own-shifts' },
  // No padding, padding on one side, and patches that lie wholly in it.
  { ...small, pad: 0, outputChannels: 4, epilogue: 'power-of-two' },
  { ...small, height: 5, width: 7, pad: [1, 0, 0, 1], inputChannels: 20, padValue: 127 },
  { ...small, pad: 5, outputChannels: 12, epilogue: 'power-of-two-per-channel' },
  // The farthest offsets and the largest sums.
  { ...small, inputChannels: 128, outputChannels: 4, weightRange: { min: -128, max: -126 }, padValue: -128 },
  { ...small, height: 2, width: 6, inputChannels: 68 },
];
const layers = served.map((spec, seed) => convLayer({ seed, ...spec }));

describe('the DSP Winograd convolution', () => {
  it('serves only what it computes exactly', () => {
    const others: ConvSpec[] = [
      biased(2 ** 28),
      { ...small, width: 5 },
      { ...small, stride: 2 },
      { ...small, dilation: 2, pad: 2 },
      { ...small, inputChannels: 16, groups: 2 },
      { ...small, inputChannels: 10 },
      { ...small, inputChannels: 132 },
      { ...small, outputChannels: 6 },
      { ...small, width: 64, outputChannels: 64 },
      { ...small, weightType: 'int16' },
    ];
    const plainOffers = (layer) => dspWinograd.implement(layer).filter(({ weights }) => !weights.family);
    expect(layers.map((layer) => plainOffers(layer).length)).toEqual(served.map(() => 1));
    expect(others.flatMap((spec) => dspWinograd.implement(convLayer(spec)))).toEqual([]);
  });

  it.each([
    { compiler: 'gcc', optimisation: 'O2' },
    { compiler: 'clang', optimisation: 'O0' },
    { sanitize: true, optimisation: 'O0' },
  ] as const)('matches the reference: %o', async (options) => {
    await expectMatchesReference(programOf(layers), 'cortex-m4', { kernels, ...options });
  });

  it.each([{}, { sanitize: true }])('computes on packed weights: %o', async (options) => {
    const widths = [1, 2, 3, 4, 5];
    const fewBits = widths.map((bits) => {
      const weightRange = { min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 };
      return convLayer({ ...small, seed: bits, width: 6, inputChannels: 8 + 4 * bits, weightRange });
    });
    const plan = await expectMatchesReference(programOf(fewBits), 'cortex-m4', { kernels, variant: 1, ...options });
    const encodings = plan.steps.flatMap(({ implementation }) => implementation.weights?.encoding ?? []);
    expect(encodings).toEqual(widths.map((bits) => `dense ${bits}-bit`));
  });

  it('may overwrite its input', async () => {
    const spec = { ...small, height: 12, width: 12 };
    const chain = [convLayer(spec)];
    for (const [seed, outputChannels] of [16, 8, 8].entries()) {
      const { output: input, outputChannels: inputChannels } = chain[seed];
      chain.push(convLayer({ ...spec, seed, input, inputChannels, outputChannels }));
    }
    await expectMatchesReference(programOf(chain), 'cortex-m4', { kernels });
  });
});
