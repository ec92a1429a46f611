import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { planProgram } from '../../compiler/plan/index.ts';
import { hostRunner } from '../../targets/c/runner.ts';
import { planeRoutines } from '../../targets/cortex-m/dsp/planes.ts';
import { findTarget } from '../../targets/index.ts';
import { planeVariants } from '../../targets/kernel/bases/index.ts';
import { describeMismatch, verifyOnTarget } from '../../targets/run/index.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { convLayer, convShapes, programOf, Random, randomInputs } from '../support/layers.ts';

/** The group of a position, given the channels of a tap. */
const GROUPINGS = {
  channel: () => 0,
  kernel: (position, depth) => position % depth,
  pixel: (position, depth) => Math.floor(position / depth),
  slices: (position) => Math.floor(position / 37),
  scattered: (position) => ((position * position) % 7) % 3,
};

function planeLayer(spec, { grouping = 'channel', planes = [0, 3], peak = 20, base = 'centred', seed = 1 } = {}) {
  const random = new Random(seed);
  const { weights, outputChannels, inputChannels, groups: channelGroups } = convLayer({ ...spec, epilogue: 'raw' });
  const size = weights.length / outputChannels;
  const lists = [];
  for (let position = 0; position < size; position++) {
    const group = GROUPINGS[grouping](position, inputChannels / channelGroups);
    lists[group] = [...(lists[group] ?? []), position];
  }
  const groups = lists.flatMap((list) => [Int32Array.from(list)]);
  const values = new Int32Array(weights.length);
  const filters = Array.from({ length: outputChannels }, (_, filter) =>
    groups.map((positions) => {
      const own = Array.from({ length: random.integer(planes[0], planes[1]) }, () => ({
        coefficient: 2 * random.integer(1, peak),
        bits: Uint8Array.from(positions, () => random.integer(0, 1)),
      }));
      const centre = own.reduce((sum, { coefficient }) => sum - coefficient / 2, 0);
      const offset = base === 'centred' ? centre : random.integer(-peak, peak);
      for (const [i, position] of positions.entries()) {
        values[filter * size + position] = own.reduce((sum, plane) => sum + plane.coefficient * plane.bits[i], offset);
      }
      return { base: offset, planes: own };
    }),
  );
  return { layer: convLayer({ ...spec, seed, weights: values }), bases: { groups, filters } };
}

const image = { height: 5, width: 3, kernel: 3, pad: 1, inputChannels: 12, outputChannels: 7 };
const dense = { inputChannels: 300, outputChannels: 9 };
const raw = { epilogue: 'raw', outputType: 'int32' };
const shapes = fc.sample(fc.oneof(...Object.values(convShapes)), { seed: 4, numRuns: 5 });
const groupings = Object.keys(GROUPINGS);
const cases = [
  ...groupings.map((grouping, seed) => planeLayer({ ...image, ...raw }, { grouping, seed })),
  ...shapes.map((shape, seed) => planeLayer(shape, { grouping: groupings[seed % 5], seed, base: 'free' })),
  planeLayer({ ...dense, ...raw }, { planes: [0, 8], peak: 2000 }),
  planeLayer({ ...dense, ...raw, inputChannels: 512 }, { planes: [1, 1] }),
  planeLayer({ ...dense, ...raw, outputChannels: 3 }, { grouping: 'slices', planes: [0, 1] }),
  planeLayer({ ...image, ...raw, height: 2, width: 2, inputChannels: 32 }, { planes: [2, 2] }),
  planeLayer({ ...image, ...raw, inputChannels: 32, groups: 2, outputChannels: 8 }, { planes: [1, 2] }),
  planeLayer({ ...image, ...raw }, { planes: [0, 0], base: 'free' }),
  planeLayer({ ...dense, ...raw }, { planes: [0, 4], peak: 400_000 }),
  planeLayer({ ...image, ...raw }, { planes: [1, 4], peak: 400_000 }),
];

describe('bit planes against 8-bit activations', () => {
  it.each([
    ['c', 0],
    ['c', 1],
    ['cortex-m4', 0],
    ['cortex-m4', 1],
  ])('match the reference with varying plane counts on %s, variant %i', async (name, variant) => {
    expect(cases.some(({ layer }) => layer.accumulator === 'int64')).toBe(true);
    // Sanitized builds are slow, so the variants share the cases between them.
    const own = cases.filter((_, index) => name !== 'c' || index % 2 === variant);
    const program = programOf(own.map(({ layer }) => layer));
    const { target, runner } = await findTarget(name);
    const given = {
      name: 'given-planes',
      implement(layer) {
        const { bases } = cases.find((one) => one.layer.weights === layer.weights);
        return [planeVariants(layer, bases, name === 'c' ? {} : planeRoutines)[variant]];
      },
    };
    const kernels = target.kernels.map((kernel, index) => ({
      ...kernel,
      implement: (layer) => (layer.kind !== 'conv' ? kernel.implement(layer) : index ? [] : given.implement(layer)),
    }));
    const plan = planProgram(program, { ...target, kernels }, 'speed');
    const build = { name: 'model', program, plan, files: await target.emit(plan, 'model') };
    const samples = [1, 2].map((seed) => randomInputs(program, seed));
    const options = { strict: true, sanitize: name === 'c' };
    const { mismatch } = await verifyOnTarget(name === 'c' ? hostRunner : runner, build, samples, options);
    expect(mismatch && describeMismatch(mismatch)).toBeUndefined();
  });

  it('match the reference on grids, and where a lane is at its limit', async () => {
    const grids = [1, 2, 3, 15].map((max) => convLayer({ ...image, ...raw, weightRange: { min: -1, max: max - 1 } }));
    const extremes = [-128, 127].flatMap((value) =>
      [1, 4].map((width) => {
        const weights = new Int8Array(4 * 512).fill(1).fill(-1, 0, 1);
        const inputRange = { min: value, max: value };
        return convLayer({ width, inputChannels: 512, outputChannels: 4, weights, inputRange, ...raw });
      }),
    );
    await expectMatchesReference(programOf([...grids, ...extremes]), 'cortex-m4', { kernels: ['dsp-plane-tables'] });
  });

  it('store only the planes that exist, a count for each group and a coefficient for each plane', () => {
    const { layer, bases } = planeLayer({ inputChannels: 256, outputChannels: 40 }, { planes: [0, 1] });
    const planes = bases.filters.filter(([group]) => group.planes.length > 0).length;
    for (const { weights } of planeVariants(layer, bases)) expect(weights.bytes).toBe(planes * (32 + 1) + 40 / 8);
  });
});
