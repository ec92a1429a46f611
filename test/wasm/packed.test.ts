import { describe, expect, it } from 'vitest';
import { planProgram } from '../../compiler/plan/index.ts';
import { findTarget } from '../../targets/index.ts';
import { describeMismatch, verifyOnTarget } from '../../targets/run/index.ts';
import { nestedLayer, prunedLayer, randomSpecs } from '../sparse/layers.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { times } from '../support/layers/random.ts';
import { basesConvLayer, convLayer, programOf, Random, randomInputs } from '../support/layers.ts';

const RAW = { epilogue: 'raw', outputType: 'int32' };
const image = { height: 5, width: 4, kernel: 3, pad: 1, inputChannels: 11, outputChannels: 14 };
const dense = (inputChannels, outputChannels) => ({ inputChannels, outputChannels });

/** A layer whose filter f draws its weights from `levelsOf(f)`. */
function drawn(spec, levelsOf, inputLevels?) {
  const plain = convLayer({ ...spec, ...RAW });
  const random = new Random(plain.weights.length);
  const size = plain.weights.length / plain.outputChannels;
  const values = times(plain.weights.length, (i) => random.pick(levelsOf(Math.floor(i / size))));
  const weights = (values.every((value) => value >= -128 && value < 128) ? Int8Array : Int16Array).from(values);
  const range = inputLevels && { min: inputLevels[0], max: inputLevels.at(-1) };
  const input = inputLevels && { ...plain.inputs[0], range, levels: inputLevels };
  return convLayer({ ...RAW, ...spec, weights, ...(input && { input, padValue: 0 }) });
}

const grid =
  (count, step = 1) =>
  () =>
    times(count, (code) => step * code - Math.floor((step * count) / 2));

const GRIDS = [...[1, 2, 3, 4, 5, 6, 7].map((bits) => grid(2 ** bits)), grid(8, 31), grid(4, 1000)];
const CODEBOOKS = [
  () => [-100, -9, 2, 77],
  () => [-3000, -801, -70, 0, 9, 400, 2999],
  () => times(21, (code) => ((code * code) >> 1) + code - 120),
  (filter) => [-90 - filter, -filter, 11 + filter, 50 + 3 * filter],
];

async function expectAllOn(kernel, layers, options = {}) {
  const plan = await expectMatchesReference(programOf(layers), 'wasm', { kernels: [kernel], ...options });
  expect(plan.steps.filter((step) => step.kernel === kernel)).toHaveLength(layers.length);
}

/** Runs each layer on the SIMD convolution's first variant whose encoding starts as given. */
async function expectDecoded(goal, cases) {
  const { target, runner } = await findTarget('wasm', { optimize: goal });
  const program = programOf(cases.map(([layer]) => layer));
  const kernels = target.kernels.map((kernel) => ({
    ...kernel,
    implement(layer) {
      if (layer.kind !== 'conv') return kernel.implement(layer);
      const [, encoding] = cases.find(([{ weights }]) => weights === layer.weights);
      const variants = kernel.name === 'simd-conv' ? kernel.implement(layer) : [];
      return variants.filter(({ weights }) => weights.encoding.startsWith(encoding)).slice(0, 1);
    },
  }));
  const plan = planProgram(program, { ...target, kernels }, goal);
  const build = { name: 'model', program, plan, files: await target.emit(plan, 'model') };
  const { mismatch } = await verifyOnTarget(runner, build, [randomInputs(program, 1)], { strict: true });
  expect(mismatch && describeMismatch(mismatch)).toBeUndefined();
}

const BASES = [
  basesConvLayer({ ...image, ...RAW, seed: 1, planes: 2 }),
  basesConvLayer({ ...image, ...RAW, seed: 2, planes: [0, 3], grouping: 'pixel' }),
  basesConvLayer({ ...image, seed: 3, inputChannels: 32, groups: 2, planes: [1, 4], grouping: 'kernel' }),
];

describe('SIMD kernels on packed weights', () => {
  it('count common bits in rows of any length', async () => {
    const rows = [20, 64, 90, 128, 200, 1100, 2100].map((length, i) =>
      drawn(dense(length, 3 + 2 * i), i % 2 ? grid(4) : grid(2, 2), i % 3 ? [-1, 1] : [0, 1, 2, 3]),
    );
    await expectAllOn('simd-popcount', [...rows, drawn(image, grid(2, 2), [-1, 1])]);
  });

  it('sum planes against bytes', () => expectAllOn('simd-planes', BASES, { variant: 0 }));

  it('multiply rows of codes', () =>
    expectAllOn('simd-packed-rows', [
      ...[...GRIDS, ...CODEBOOKS].map((levels, i) => drawn(dense(120 + 7 * i, 4 + i), levels)),
      drawn({ ...dense(33, 7), inputType: 'int16', inputRange: { min: -32768, max: 32767 } }, grid(16)),
      drawn({ ...dense(5, 3), width: 3, epilogue: 'multiply', outputType: 'int8' }, grid(8)),
    ]));

  it.each([0, 2])('multiply sparse rows, variant %i', (variant) => {
    const specs = [...randomSpecs(5, 1), image, { ...image, inputChannels: 32, inputType: 'int16', groups: 2 }];
    const layers = specs.map((spec, seed) => prunedLayer({ seed, ...spec }, 0.08));
    return expectMatchesReference(programOf(layers), 'wasm', { kernels: ['simd-sparse'], variant });
  });

  it.each([0, 2])('multiply nested rows at level %i', async (level) => {
    const layers = [image, { ...image, ...RAW, inputChannels: 40 }].map((spec, seed) =>
      nestedLayer({ seed, ...spec }, [0.6, 0.1, 0.01]),
    );
    await expectMatchesReference({ ...programOf(layers), levels: 3 }, 'wasm', { kernels: ['simd-sparse'], level });
  });

  it('decode filters on every run', () =>
    expectDecoded('size', [
      ...GRIDS.map((levels) => [drawn(image, levels), 'dense']),
      ...CODEBOOKS.map((levels) => [drawn(image, levels), 'codebook']),
    ]));

  it('expand planes and indexed rows at load', () =>
    expectDecoded('speed', [
      ...BASES.map((layer) => [layer, 'bases']),
      ...[image, dense(900, 9)].map((spec, seed) => [prunedLayer({ seed, ...spec }, 0.05), 'sparse index']),
    ]));
});
