import { expect, it } from 'vitest';
import { expectMatchesReference } from '../support/conformance.ts';
import { convLayer, programOf, Random } from '../support/layers.ts';

it('counts bits on Armv6-M as the reference multiplies', async () => {
  const random = new Random(1);
  const layers = [31, 64, 96, 330, 577, 870].map((inputChannels) => {
    const input = {
      name: 'x',
      type: 'int8',
      length: inputChannels,
      range: { min: -1, max: 1 },
      levels: [-1, 1],
    } as const;
    const weights = Int8Array.from({ length: 5 * inputChannels }, () => random.pick([-1, 1]));
    return convLayer({ inputChannels, outputChannels: 5, input, weights, epilogue: 'raw' });
  });
  const plan = await expectMatchesReference(programOf(layers), 'cortex-m0plus', { kernels: ['v6m-popcount'] });
  expect(plan.steps.filter(({ kernel }) => kernel === 'v6m-popcount')).toHaveLength(layers.length);
});
