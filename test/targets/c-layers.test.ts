import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { expectEveryVariantMatches, expectMatchesReference } from '../support/conformance.ts';
import {
  anyChain,
  convLayer,
  EPILOGUE_STYLES,
  layersByKind,
  mapLayer,
  programOf,
  ROUNDINGS,
} from '../support/layers.ts';

const SANITIZED = { sanitize: true, optimisation: 'O0' } as const;

const KERNELS = {
  conv: ['conv', 'conv-tiled', 'depthwise'],
  extremum: ['extremum'],
  average: ['average'],
  map: ['map'],
  sum: ['sum'],
  product: ['product'],
  top: ['top'],
  copy: ['copy'],
  softmax: ['softmax'],
};

describe('the portable kernels equal the reference, under ASan and UBSan', () => {
  it.each(Object.entries(KERNELS))('on random %s layers', async (kind, kernels) => {
    const layers = fc.sample(layersByKind[kind], { seed: 7, numRuns: kind === 'conv' ? 30 : 16 });
    await expectEveryVariantMatches(programOf(layers), 'c', { ...SANITIZED, kernels });
  });

  it('with every epilogue and rounding', async () => {
    const layers = EPILOGUE_STYLES.flatMap((epilogue) =>
      ROUNDINGS.map((rounding, seed) => mapLayer({ loops: [40, 3], epilogue, rounding, seed })),
    );
    await expectMatchesReference(programOf(layers), 'c', { ...SANITIZED, variant: 0 });
  });

  it.each(['speed', 'ram'] as const)('on chains that reuse the arena, planned for %s', async (goal) => {
    const layers = fc.sample(anyChain, { seed: 11, numRuns: 8 }).flat();
    await expectMatchesReference(programOf(layers), 'c', { ...SANITIZED, goal });
  });

  it.each([['conv'], ['conv-tiled', 'depthwise']])('where %s overwrites its input', async (...kernels) => {
    const image = { height: 9, width: 7, kernel: 3, pad: 1, inputChannels: 4, outputChannels: 4 };
    const first = convLayer(image);
    const second = convLayer({ ...image, groups: 4, input: first.output });
    const third = convLayer({ ...image, outputChannels: 6, input: second.output });
    const plan = await expectMatchesReference(programOf([first, second, third]), 'c', {
      ...SANITIZED,
      kernels,
      goal: 'ram',
    });
    expect(plan.arenaBytes).toBeLessThan(second.output.length + third.output.length);
  });
});
