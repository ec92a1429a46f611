import { describe, expect, it } from 'vitest';
import { narrowest } from '../../compiler/lower/weights.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { times } from '../support/layers/random.ts';
import { convLayer, programOf, Random } from '../support/layers.ts';

const SHAPES = [
  { inputChannels: 203, outputChannels: 9 },
  { height: 5, width: 3, kernel: 3, pad: 1, inputChannels: 13, outputChannels: 7 },
  { height: 7, width: 6, kernel: 3, stride: 2, dilation: 2, pad: 2, groups: 2, inputChannels: 22, outputChannels: 8 },
];
const TABLES = [
  [-48, -33, -9, 0, 1, 6, 36],
  [-4, 0, 1],
  [-4100, -7, 64, 1025],
];
const INPUTS = [
  { type: 'int8', levels: [-128, -75, -8, 127] },
  { type: 'int16', levels: [-900, 13, 700] },
];

const layers = SHAPES.flatMap((shape, i) =>
  TABLES.map((table, j) => {
    const seed = 3 * i + j;
    const random = new Random(seed);
    const { type, levels } = INPUTS[seed % 2];
    const { weights, inputs } = convLayer(shape);
    // With the second table, each filter has levels of its own.
    const factor = (at) => (j === 1 ? 2 ** (Math.floor((at * shape.outputChannels) / weights.length) % 5) : 1);
    const coded = narrowest(Int32Array.from(times(weights.length, (at) => random.pick(table) * factor(at))));
    const input = { ...inputs[0], type, levels, range: { min: levels[0], max: levels.at(-1) } };
    return convLayer({ ...shape, seed, input, weights: coded, padValue: 5 });
  }),
);

describe.each(['product-table', 'shift-add'])('%s', (kernel) => {
  it.each(['c', 'cortex-m4'])('equals the reference on %s', async (target) => {
    const options = { kernels: [kernel], sanitize: target === 'c', samples: 2 };
    const { steps } = await expectMatchesReference(programOf(layers), target, options);
    expect(steps.filter((step) => step.kernel === kernel).length).toBeGreaterThanOrEqual(7);
  });
});
