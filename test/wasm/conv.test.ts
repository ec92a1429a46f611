import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { simdConv } from '../../targets/wasm/simd/conv/conv.ts';
import { simdWinograd } from '../../targets/wasm/simd/conv/winograd.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import {
  anyChain,
  convLayer,
  convShapes,
  EPILOGUE_STYLES,
  int8Conv,
  programOf,
  Random,
  ROUNDINGS,
  randomInputs,
} from '../support/layers.ts';

const TIMEOUT = 60_000;
const square = { height: 6, width: 7, kernel: 3, pad: 1, inputChannels: 9, outputChannels: 11 };

/** Checks that the kernel ran every layer, not just one. */
async function expectAllMatch(layers, kernel, options = {}) {
  const plan = await expectMatchesReference(programOf(layers), 'wasm', { kernels: [kernel], samples: 2, ...options });
  const steps = plan.steps.filter((step) => step.kernel === kernel);
  expect(steps).toHaveLength(layers.length);
  return steps;
}

function withLevels(shape, levelsOf, more = {}) {
  const { length } = convLayer(shape).weights;
  const random = new Random(length);
  const values = Array.from({ length }, (_, i) =>
    random.pick(levelsOf(Math.floor((i * shape.outputChannels) / length))),
  );
  const array = values.some((value) => Math.abs(value) > 127) ? Int16Array : Int8Array;
  return convLayer({ ...shape, weights: array.from(values), ...more });
}

const LEVELS = [
  () => [-4, -3, -2, -1, 0, 1, 2, 3],
  () => [-1, 1],
  () => [-1, 0, 1],
  () => [-3000, -700, -3, 41, 2000],
  (filter) => [-100 + filter, 3 * filter, 90 - filter],
  (filter) => [...new Array(60).fill(0), 5 * filter - 127, 126 - filter, 3],
];

describe('SIMD convolution', () => {
  const { dense, pointwise, spatial, grouped } = convShapes;
  const anyShape = fc.oneof(dense, pointwise, spatial, spatial, grouped);

  it.each(['speed', 'size', 'ram'])(
    'runs any geometry for %s',
    async (goal) => {
      await expectAllMatch(fc.sample(int8Conv(anyShape), { seed: goal.length, numRuns: 16 }), 'simd-conv', { goal });
    },
    TIMEOUT,
  );

  it.each([
    ['speed', 0],
    ['ram', 1],
  ])(
    'runs bands, lines, multipliers and int16 for %s',
    async (goal, variant) => {
      const layers = [
        { height: 23, width: 30, kernel: 3, pad: 1, inputChannels: 24, outputChannels: 5 },
        { height: 29, width: 31, inputChannels: 17, outputChannels: 20 },
        { height: 37, kernel: [5, 1], pad: 'same', stride: 2, inputChannels: 3, outputChannels: 9 },
        { height: 11, width: 4, kernel: [3, 4], inputChannels: 1, outputChannels: 2 },
        { ...square, inputChannels: 3, groups: 3, outputChannels: 12 },
        { ...square, inputType: 'int16', outputType: 'int16', padValue: -3000 },
        { ...square, weightType: 'int16', weightRange: { min: -9000, max: 9000 } },
      ].map((spec, seed) => convLayer({ ...spec, seed }));
      await expectAllMatch(layers, 'simd-conv', { goal, variant });
    },
    TIMEOUT,
  );

  it.each(['speed', 'size'])(
    'keeps packed weights packed for %s',
    async (goal) => {
      const shapes = [square, { inputChannels: 75, outputChannels: 32 }];
      const layers = shapes.flatMap((shape) => LEVELS.map((levels) => withLevels(shape, levels)));
      const half = (part) => layers.filter((_, index) => (index + Math.floor(index / LEVELS.length)) % 2 === part);
      const steps = [
        ...(await expectAllMatch(half(0), 'simd-conv', { goal, variant: 1 })),
        ...(await expectAllMatch(half(1), 'simd-conv', { goal, variant: 9 })),
      ];
      const families = new Set(steps.map(({ implementation }) => implementation.weights.family));
      expect(families).toEqual(new Set(['dense', 'codebook', 'sparse']));
    },
    TIMEOUT,
  );

  it(
    'adds floats in index order',
    async () => {
      const layers = fc.sample(anyShape, { seed: 7, numRuns: 12 }).map((shape, seed) =>
        convLayer({
          ...shape,
          seed,
          inputType: 'float32',
          weightType: seed % 2 ? 'int8' : 'float32',
          epilogue: ['raw', 'through-float', 'thresholds'][seed % 3],
        }),
      );
      await expectAllMatch(layers, 'simd-conv');
    },
    TIMEOUT,
  );

  it('reports weights at their real width', () => {
    const layer = withLevels({ ...square, inputChannels: 16, outputChannels: 16 }, LEVELS[0]);
    for (const kernel of [simdConv('speed'), simdWinograd]) {
      const bits = kernel.implement(layer).map(({ weights }) => (8 * weights.bytes) / layer.weights.length);
      expect(bits.slice(0, 2)).toEqual([8, 3]);
    }
  });

  it(
    'overwrites its input only where it may',
    async () => {
      const tall = { height: 40, width: 20, kernel: 3, pad: 1, inputChannels: 16, outputChannels: 16 };
      const first = convLayer(tall);
      const chain = [first, convLayer({ ...tall, input: first.output })];
      const layers = [...chain, ...fc.sample(anyChain, { seed: 2, numRuns: 3 }).flat()];
      for (const kernel of ['simd-conv', 'simd-winograd']) {
        await expectMatchesReference(programOf(layers), 'wasm', { kernels: [kernel], samples: 1 });
      }
    },
    TIMEOUT,
  );
});

describe('the vector epilogue', () => {
  const shape = { width: 3, inputChannels: 12, outputChannels: 13 };

  it.each(['int8', 'int16', 'int32'])(
    'finishes every style as %s',
    async (outputType) => {
      const layers = EPILOGUE_STYLES.map((epilogue, index) =>
        convLayer({
          ...shape,
          outputChannels: [13, 7, 2][index % 3],
          epilogue,
          outputType,
          seed: index + outputType.length,
        }),
      );
      await expectAllMatch(layers, 'simd-conv', { samples: 8 });
    },
    TIMEOUT,
  );

  it(
    'rounds by every rule, with ties, and with shifts that differ down to none',
    async () => {
      const small = { ...shape, inputRange: { min: -3, max: 3 }, weightRange: { min: -3, max: 3 } };
      const stage = { kind: 'shift', width: 32, multiplier: [1], addend: [0], guardBits: 0, zeroPoint: [1] };
      const shifts = [[1], ...[0, 2].map((least) => Array.from({ length: 13 }, (_, channel) => least + (channel % 3)))];
      const layers = ROUNDINGS.flatMap((rounding) => [
        ...shifts.map((shift) => convLayer({ ...small, epilogue: [{ ...stage, shift, rounding }] })),
        convLayer({ ...shape, epilogue: 'through-float', rounding }),
      ]);
      await expectAllMatch(layers, 'simd-conv', { samples: 4 });
    },
    TIMEOUT,
  );
});

describe('Winograd convolution', () => {
  it(
    'runs odd sizes, any padding and packed weights',
    async () => {
      const random = new Random(5);
      const layers = EPILOGUE_STYLES.slice(0, 12).map((epilogue, seed) => {
        const [height, width, inputChannels, outputChannels] = [
          [4, 9],
          [4, 15],
          [8, 21],
          [1, 20],
        ].map(([min, max]) => random.integer(min, max));
        return convLayer({ height, width, inputChannels, outputChannels, kernel: 3, pad: seed % 3, epilogue, seed });
      });
      await expectAllMatch([...layers, ...LEVELS.map((levels) => withLevels(square, levels))], 'simd-winograd', {
        variant: 9,
      });
    },
    TIMEOUT,
  );

  it(
    'is exact up to its limits, and turns down what lies beyond',
    async () => {
      const extreme = (weight, inputChannels) =>
        withLevels({ ...square, inputChannels, outputChannels: 2 }, (filter) => [filter ? weight : -weight], {
          epilogue: 'raw',
          padValue: -128,
        });
      const layers = [extreme(3640, 128)];
      const filled = (value) =>
        randomInputs(programOf(layers)).map((input) => ({ ...input, data: input.data.fill(value) }));
      await expectAllMatch(layers, 'simd-winograd', { samples: [filled(-128), filled(127)] });
      expect([extreme(3641, 8), extreme(3640, 129)].flatMap((layer) => simdWinograd.implement(layer))).toEqual([]);
    },
    TIMEOUT,
  );
});
