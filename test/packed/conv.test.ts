import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { packDense, packTernary, unpackDense, unpackTernary } from '../../compiler/encodings/dense.ts';
import { dspPackedConv } from '../../targets/cortex-m/dsp/conv/packed-conv.ts';
import { packedConv } from '../../targets/kernel/portable/packed-conv.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { convLayer, convShapes, programOf, Random, randomInputs } from '../support/layers.ts';

const grid = (first, count, step = 1) => Array.from({ length: count }, (_, code) => first + step * code);
const EPILOGUES = ['multiply', 'raw', 'multiply-own-shifts', 'power-of-two', 'multiply-relu'];

/** Each gives the levels of one filter. */
const LEVELS = [
  ...[2, 3, 4, 5, 6, 7].map((bits) => () => grid(-(2 ** (bits - 1)), 2 ** bits)),
  () => [-1, 1],
  () => [-1, 0, 1],
  () => grid(-3, 4, 2),
  () => grid(-200, 256),
  () => grid(-900, 8, 250),
  () => [-300, 0, 300],
  () => [-128, -9, 14, 127],
  () => [-30000, -700, -3, 41, 5000],
  (filter) => [-100 + filter, 3 * filter, 90 - filter],
  (filter) => [-3000 + filter, 700 * filter],
];

function layerOf(shape, levelsOf, seed, more = {}) {
  const spec = { ...shape, seed, epilogue: EPILOGUES[seed % EPILOGUES.length], ...more };
  const size = convLayer(spec).weights.length / shape.outputChannels;
  const random = new Random(seed);
  const values = grid(0, size * shape.outputChannels).map((index) => random.pick(levelsOf(Math.floor(index / size))));
  const isWide = values.some((value) => value < -128 || value > 127);
  return convLayer({ ...spec, weights: (isWide ? Int16Array : Int8Array).from(values) });
}

const anyShape = fc.oneof(convShapes.spatial, convShapes.spatial, convShapes.pointwise, convShapes.grouped);
const shapes = fc.sample(anyShape, { seed: 4, numRuns: LEVELS.length });
const deep = { height: 7, width: 9, kernel: 3, pad: 1, inputChannels: 36, outputChannels: 7 };
const layers = [
  ...shapes.map((shape, index) => layerOf(shape, LEVELS[index], index)),
  ...[0, 7, 14, 15].map((kind) => layerOf(deep, LEVELS[kind], kind)),
  layerOf(deep, LEVELS[2], 1, { inputRange: { min: 0, max: 15 }, padValue: 0 }),
  layerOf({ ...deep, inputChannels: 3, outputChannels: 6, stride: 2 }, LEVELS[6], 2),
];

describe('streams of codes', () => {
  it.each([8, 16])('come back from lanes of %i bits', (laneBits) => {
    const random = new Random(laneBits);
    const draw = (levels) => new Uint8Array(77).map(() => random.integer(0, levels - 1));
    for (let bits = 1; bits <= 8; bits++) {
      const codes = draw(2 ** bits);
      expect(unpackDense(packDense(codes, bits, laneBits), 77, bits, laneBits)).toEqual(codes);
    }
    const trits = draw(3);
    expect(unpackTernary(packTernary(trits, laneBits), 77, laneBits)).toEqual(trits);
  });

  it('lie as documented', () => {
    expect([...packDense([1, 2, 3, 4, 5], 4, 8)]).toEqual([0x04030251, 0, 0, 0]);
  });
});

describe('convolution on packed weights', () => {
  it.each([packedConv, dspPackedConv])('$name stores weights at their real width', (kernel) => {
    const shape = { ...deep, inputChannels: 40, outputChannels: 8 };
    const bitsOf = (kind) =>
      (8 * Math.min(...kernel.implement(layerOf(shape, LEVELS[kind], 0)).map((offer) => offer.weights.bytes))) / 2880;
    expect([0, 1, 6, 7, 8].map(bitsOf)).toEqual([2, 3, 1, 1.6, 2]);
    expect(kernel.implement(convLayer({ ...shape, seed: 1 }))).toEqual([]);
  });

  const share = (parts, part) => layers.filter((_, index) => index % parts === part);
  it.each([
    ['c', 'conv-packed', 0, true, share(3, 0)],
    ['c', 'conv-packed', 3, false, share(4, 2)],
    ['cortex-m4', 'dsp-conv-packed', 0, false, layers],
    ['cortex-m4', 'dsp-conv-packed', 5, false, share(4, 0)],
    ['cortex-m4', 'dsp-conv-packed', 1, true, share(5, 1)],
  ])(
    '%s: %s, variant %i',
    async (target, kernel, variant, sanitize, some) => {
      await expectMatchesReference(programOf(some), target, { kernels: [kernel], variant, sanitize });
    },
    120_000,
  );

  it('keeps stacked sums apart at the extremes of the input, and runs plain int16 weights', async () => {
    const extremes = [-2, 1, -4, 3].map((level) =>
      layerOf({ ...deep, height: 2, width: 3 }, (filter) => (filter < 6 ? [level] : [0, 1]), 1, { padValue: -128 }),
    );
    const wide = [5, 7].map((outputChannels) =>
      convLayer({ ...deep, outputChannels, seed: 1, weightType: 'int16', weightRange: { min: -3000, max: 3000 } }),
    );
    const program = programOf([...extremes, ...wide]);
    const filled = (value) => randomInputs(program, 1).map((input) => ({ ...input, data: input.data.fill(value) }));
    const plan = await expectMatchesReference(program, 'cortex-m4', {
      kernels: ['dsp-conv-packed'],
      variant: 0,
      samples: [filled(-128), filled(127), randomInputs(program, 2)],
    });
    expect(plan.steps.filter(({ kernel }) => kernel === 'dsp-conv')).toHaveLength(wide.length);
  }, 120_000);
});
