import { describe, expect, it } from 'vitest';
import { packIndexed } from '../../compiler/encodings/sparse-index.ts';
import { dspPackedConv } from '../../targets/cortex-m/dsp/conv/packed-conv.ts';
import { dspSparse } from '../../targets/cortex-m/dsp/sparse/index.ts';
import { packedConv } from '../../targets/kernel/portable/packed-conv.ts';
import { sparseIndex, sparseMask } from '../../targets/kernel/sparse/index.ts';
import { expectEveryVariantMatches, expectMatchesReference } from '../support/conformance.ts';
import { convLayer, programOf } from '../support/layers.ts';
import { prunedLayer, randomSpecs } from './layers.ts';

const raw = { epilogue: 'raw', outputType: 'int32' } as const;
const longGaps = [
  prunedLayer({ seed: 1, inputChannels: 1501, outputChannels: 9, ...raw }, 0.003),
  prunedLayer({ seed: 2, height: 3, width: 3, kernel: 3, pad: 1, inputChannels: 99, outputChannels: 7, ...raw }, 0.004),
];
const indexed = [...randomSpecs(1, 4).map((spec) => prunedLayer(spec, 0.12)), ...longGaps];
const wholeTiles = (['multiply-relu', 'multiply-own-shifts', 'multiply-per-tensor', 'power-of-two'] as const).map(
  (epilogue, seed) => prunedLayer({ seed, epilogue, height: 4, width: 4, inputChannels: 48, outputChannels: 7 }, 0.15),
);

function acceptedBy(kernel, layers, atLeast) {
  const accepted = layers.filter((layer) => kernel.implement(layer).length > 0);
  expect(accepted.length).toBeGreaterThanOrEqual(atLeast);
  return programOf(accepted);
}

/** One filter of `count` weights of -128, against padding of -128 alone: the sum is `count` * 2^14. */
function extremeLayer(count) {
  const weights = new Int8Array(8192).fill(-128, 0, count);
  return convLayer({
    seed: 3,
    height: 1,
    width: 2,
    pad: 1,
    padValue: -128,
    inputChannels: 8192,
    outputChannels: 1,
    weights,
    ...raw,
  });
}

describe('sparse rows by index', () => {
  it('crosses long gaps with zeros and fills the last block', () => {
    const row = new Int8Array(1200);
    [row[2], row[257], row[599]] = [5, -6, 7];
    const { blocks, lengths } = packIndexed([row], 2);
    expect([...new Uint8Array(blocks.buffer)]).toEqual([2, 255, 255, 87, 5, 250, 0, 7]);
    expect(lengths).toEqual([[1, 0]]);
  });

  it('matches the reference in portable C', async () => {
    await expectMatchesReference(acceptedBy(sparseIndex, indexed, 14), 'c', {
      kernels: ['sparse-index'],
      sanitize: true,
    });
  });

  it('matches the reference on Cortex-M4, and in the portable twins', async () => {
    const program = acceptedBy(dspSparse, [...indexed, ...wholeTiles, extremeLayer(255)], 12);
    await expectEveryVariantMatches(program, 'cortex-m4', { kernels: ['dsp-sparse'] });
    await expectMatchesReference(program, 'cortex-m4', { kernels: ['dsp-sparse'], sanitize: true });
  });

  it('pairs pixels only while their sums stay apart', () => {
    expect(dspSparse.implement(extremeLayer(255))).not.toEqual([]);
    expect(dspSparse.implement(extremeLayer(256))).toEqual([]);
  });
});

describe('sparse rows by bitmask', () => {
  const layers = randomSpecs(2, 4).map((spec, i) => {
    const half = 2 ** (i % 8);
    return prunedLayer({ ...spec, weightRange: { min: -half, max: half - 1 } }, 0.35);
  });

  it('match the reference at many widths', async () => {
    await expectMatchesReference(acceptedBy(sparseMask, layers, 10), 'c', { kernels: ['sparse-mask'], sanitize: true });
  });

  it.each([
    ['c', packedConv],
    ['cortex-m4', dspPackedConv],
  ] as const)('match the reference on %s when decoded into scratch', async (target, kernel) => {
    const masked = layers.filter((layer) => kernel.implement(layer).at(-1)?.weights.family === 'sparse');
    const options = { kernels: [kernel.name], variant: Infinity, sanitize: target === 'c' };
    await expectMatchesReference(acceptedBy(kernel, masked, 4), target, options);
  });
});

it('leaves layers without zeros alone', () => {
  const layer = convLayer({ seed: 1, inputChannels: 64, outputChannels: 16 });
  expect([sparseIndex, sparseMask, dspSparse].flatMap((kernel) => kernel.implement(layer))).toEqual([]);
});
