import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import type { Bases } from '../../compiler/encodings/bases.ts';
import { planesOfInput } from '../../compiler/encodings/input-planes.ts';
import { runLayer } from '../../compiler/program/interpret/index.ts';
import { popcountKernel } from '../../targets/kernel/popcount/conv.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { convLayer, convShapes, programOf, Random, randomInputs } from '../support/layers.ts';

/** Lets a test choose the decomposition, whatever the analysis would find. */
const statedBases = vi.hoisted(() => new Map<unknown, Bases>());
vi.mock('../../compiler/encodings/bases.ts', async (original) => {
  const actual = await original<typeof import('../../compiler/encodings/bases.ts')>();
  return { ...actual, basesOf: (layer) => statedBases.get(layer.weights) ?? actual.basesOf(layer) };
});

const INPUT_LEVELS = [
  [-1, 1],
  [0, 1],
  [-1, 0, 1],
  [-2, -1, 0, 1],
  [-3, -1, 1, 3],
  [0, 1, 2, 3, 4, 5, 6, 7],
  Array.from({ length: 16 }, (_, code) => code - 128),
  [-20, 3, 11, 34],
  [5, 8],
  [0, 1, 3, 7],
];
const WEIGHT_LEVELS = [
  [-1, 1],
  [-1, 1],
  [-1, 0, 1],
  [-3, -1, 1, 3],
  [0, 5],
  [-8, -7, 2, 7],
  [-300, 300],
];

const inputOf = (length, levels) =>
  ({ name: 'x', type: 'int8', length, range: { min: levels[0], max: levels.at(-1) }, levels }) as const;

function layerOf(shape, seed, makeWeights?) {
  const random = new Random(seed);
  const plain = convLayer({ ...shape, epilogue: 'raw' });
  const input = inputOf(plain.inputs[0].length, INPUT_LEVELS[seed % INPUT_LEVELS.length]);
  const levels = WEIGHT_LEVELS[seed % WEIGHT_LEVELS.length];
  const weights =
    makeWeights?.(plain, random) ?? Int16Array.from(plain.weights, (_, index) => levels[index] ?? random.pick(levels));
  const padValue = random.pick([0, 0, input.range.min, 9]);
  const epilogue = random.pick(['raw', 'raw', 'raw', 'multiply']);
  return convLayer({ ...shape, seed, input, weights, padValue, epilogue, outputType: 'int32' });
}

const SHAPES = [
  ...Object.values(convShapes).flatMap((shape) => fc.sample(shape, { seed: 4, numRuns: 2 })),
  ...[31, 577, 870].map((inputChannels) => ({ inputChannels, outputChannels: 67 })),
  { height: 4, width: 5, kernel: 3, pad: 1, inputChannels: 64, outputChannels: 3 },
  { height: 4, width: 3, kernel: 3, pad: 1, inputChannels: 37, outputChannels: 5 },
  { height: 3, width: 3, stride: 2, inputChannels: 32, outputChannels: 5 },
  { height: 3, width: 2, kernel: [3, 2], inputChannels: 7, outputChannels: 4 },
  { height: 3, width: 3, kernel: 2, pad: 1, groups: 2, inputChannels: 64, outputChannels: 6 },
];

/** Weights that are sums of 0 to 8 sign planes, in groups that `groupOf` gives for each position. */
function variedLayer(shape, seed, groupOf) {
  return layerOf(shape, seed, ({ weights, outputChannels }, random) => {
    const size = weights.length / outputChannels;
    const lists: number[][] = [];
    for (let position = 0; position < size; position++) {
      lists[groupOf(position)] = [...(lists[groupOf(position)] ?? []), position];
    }
    const values = new Int16Array(weights.length);
    const filters = Array.from({ length: outputChannels }, (_, filter) =>
      lists.map((positions, group) => {
        const planes = Array.from({ length: group === 1 ? 0 : random.integer(0, 8) }, () => ({
          coefficient: 2 * random.integer(1, 90),
          bits: Uint8Array.from(positions, () => random.integer(0, 1)),
        }));
        const base = planes.reduce((sum, { coefficient }) => sum - coefficient / 2, 0);
        for (const [i, position] of positions.entries()) {
          values[filter * size + position] = planes.reduce(
            (sum, plane) => sum + plane.coefficient * plane.bits[i],
            base,
          );
        }
        return { base, planes };
      }),
    );
    statedBases.set(values, { groups: lists.map((list) => Int32Array.from(list)), filters });
    return values;
  });
}

const image = { height: 4, width: 4, kernel: 3, pad: 1, inputChannels: 10, outputChannels: 11 };
const VARIED = [
  variedLayer(image, 0, () => 0),
  variedLayer(image, 3, (position) => position % 10),
  variedLayer({ ...image, groups: 2, outputChannels: 18 }, 7, (position) => Math.floor(position / 5)),
  variedLayer({ inputChannels: 100, outputChannels: 9 }, 2, (position) => Math.floor(position / 40)),
];

/** Two layers with a packed activation between them, which ends mid-word. */
function packedPair([bits, levels], seed) {
  const thresholds = [levels.slice(1).map((_, index) => 2 * index - levels.length + 2)];
  const epilogue = [
    { kind: 'thresholds', sign: [1], thresholds, first: 0, step: 1 },
    { kind: 'table', first: 0, fractionBits: 0, values: levels },
  ];
  const first = layerOf({ height: 3, width: 3, inputChannels: 40, outputChannels: 13 }, 0);
  const between = { ...inputOf(first.output.length, levels), bits };
  const shape = { height: 3, width: 3, kernel: 3, pad: seed % 2, inputChannels: 13, outputChannels: 4 };
  const second = { ...shape, weights: layerOf(shape, 0).weights };
  return [
    { ...first, epilogue, output: between },
    convLayer({ ...second, input: between, epilogue: 'raw', outputType: 'int32' }),
  ];
}

const PACKED = [
  [1, [-1, 1]],
  [2, [-1, 0, 1]],
  [2, [0, 1, 3, 7]],
  [4, [0, 1, 2, 3, 4, 5, 6]],
].flatMap(packedPair);

/** The worked example of the ALQ method, with weights and inputs both scaled by 4 to make them integers. */
function workedExample() {
  const expand = (planes, coordinates, reference) =>
    Array.from({ length: 8 }, (_, i) =>
      planes.reduce((sum, plane, j) => sum + coordinates[j] * (2 * ((plane >> i) & 1) - 1), reference),
    );
  const weights = Int8Array.from(expand([0xb5, 0x6c], [3, 1], 0));
  const spec = { inputChannels: 8, outputChannels: 1, input: inputOf(8, [0, 2, 4, 6]), weights };
  const layer = convLayer({ ...spec, epilogue: 'raw', outputType: 'int32' });
  return { layer, input: Int8Array.from(expand([0xf1, 0x2d], [2, 1], 3)) };
}

describe('input planes', () => {
  it('are the digits of even levels, or the summands of uneven ones', () => {
    expect(planesOfInput(inputOf(1, [-3, -1, 1, 3]))).toMatchObject({ first: -3, coefficients: [2, 4], shift: 1 });
    expect(planesOfInput(inputOf(1, [-20, 3, 11, 34]))).toMatchObject({ first: -20, coefficients: [23, 31] });
  });

  it('do not exist for 8-bit inputs', () => {
    const layer = convLayer({ inputChannels: 32, outputChannels: 2, weightRange: { min: 0, max: 1 } });
    expect(popcountKernel('popcount').implement(layer)).toEqual([]);
  });
});

describe.each([
  ['c', 'popcount', { sanitize: true }],
  ['cortex-m4', 'dsp-popcount', {}],
  ['wasm', 'popcount', { simd: false }],
] as const)('the popcount kernel on %s', (target, kernel, options) => {
  it('matches the reference', async () => {
    const example = workedExample();
    expect([...runLayer(example.layer, [example.input])]).toEqual([3 * 16]);

    const layers = [example.layer, ...SHAPES.map((shape, seed) => layerOf(shape, seed)), ...VARIED, ...PACKED];
    const program = programOf(layers);
    const samples = [1, 2].map((seed) =>
      randomInputs(program, seed).with(0, { type: 'int8', shape: [8], data: example.input }),
    );
    const plan = await expectMatchesReference(program, target, { ...options, kernels: [kernel], samples });
    expect(plan.steps.filter((step) => step.kernel === kernel)).toHaveLength(layers.length);
  });
});
