import { describe, expect, it } from 'vitest';
import { dspPackedRows } from '../../targets/cortex-m/dsp/dense/packed.ts';
import { packingsOf } from '../../targets/kernel/rows/packings.ts';
import { packedRows } from '../../targets/kernel/rows/rows.ts';
import { expectEveryVariantMatches, expectMatchesReference } from '../support/conformance.ts';
import { activation, Random, times } from '../support/layers/random.ts';
import { convLayer, programOf } from '../support/layers.ts';

/** A layer whose row r draws its weights from `levelsOf(r)`. */
function dense(length, rows, levelsOf, [min, max] = [-128, 127], spec = {}) {
  const random = new Random(length + rows);
  const values = times(rows * length, (i) => random.pick(levelsOf(Math.floor(i / length))));
  const weights = (values.every((value) => value >= -128 && value < 128) ? Int8Array : Int16Array).from(values);
  const pixels = spec.width ?? 1;
  const input = { ...activation(length * pixels, {}), type: max > 127 ? 'int16' : 'int8', range: { min, max } };
  return convLayer({ inputChannels: length, outputChannels: rows, weights, input, epilogue: 'raw', ...spec });
}

const grid =
  (count, step = 1) =>
  () =>
    times(count, (code) => step * code - Math.floor((step * count) / 2) + (step >> 1));

const layers = [
  ...[1, 2, 3, 4, 5, 6, 7].map((bits) => dense(61 + bits, 4 + bits, grid(2 ** bits))),
  dense(301, 8, grid(2, 2), [-1, 1]),
  dense(150, 9, grid(8), [0, 7]),
  dense(64, 8, grid(16, 2), [0, 15], { epilogue: 'multiply-relu' }),
  dense(47, 6, grid(3)),
  dense(3, 1, grid(4, 1000)),
  dense(33, 7, grid(256), [-32768, 32767]),
  dense(21, 5, grid(8), [-3000, 3000], { width: 3 }),
  dense(45, 6, () => [-100, -9, 2, 77]),
  dense(70, 5, () => [-3000, -801, -70, 0, 9, 400, 2999]),
  dense(99, 7, (row) => [-90 - row, -row, 11 + row, 50 + 3 * row]),
];

describe('fully connected layers on packed rows', () => {
  it('meet every format', () => {
    const packings = layers.map(packingsOf);
    expect(packings.map(({ length }) => length)).not.toContain(0);
    const kinds = new Set(packings.flat().map(({ format }) => format.kind));
    expect(kinds).toEqual(new Set(['single', 'fused', 'double', 'ternary', 'lookup']));
  });

  it('store weights at their real width', () => {
    const bitsOf = (count) =>
      Math.min(...packingsOf(dense(160, 8, grid(count))).map(({ summary }) => (8 * summary.bytes) / (160 * 8)));
    expect([2, 3, 4, 8, 16, 32, 64, 128].map(bitsOf)).toEqual([1, 1.6, 2, 3, 4, 5, 6, 7]);
  });

  it('match the reference on a Cortex-M4, in every variant', async () => {
    const options = { kernels: [dspPackedRows.name], samples: 2, optimisation: 'O0' };
    await expectEveryVariantMatches(programOf(layers), 'cortex-m4', options);
  });

  it.each([0, 9])('match the reference in portable C under sanitizers, variant %i', async (variant) => {
    const options = { kernels: [packedRows.name], samples: 2, optimisation: 'O0', sanitize: true, variant };
    await expectMatchesReference(programOf(layers), 'c', options);
  });

  it("fuse four rows only where the last one's sum fits", async () => {
    const pair = [511, 512].map((length) => dense(length, 4, (row) => (row === 3 ? [-8] : grid(16)())));
    expect(pair.map((layer) => packingsOf(layer)[0].format.kind)).toEqual(['fused', 'single']);
    const samples = [-128, 127].map((x) =>
      pair.map(({ inputs: [{ length }] }) => ({ type: 'int8', shape: [length], data: new Int8Array(length).fill(x) })),
    );
    await expectMatchesReference(programOf(pair), 'cortex-m4', { kernels: [dspPackedRows.name], samples });
  });

  it('keep two rows of one product apart at the largest sums', async () => {
    const extreme = (count, range) => dense(256, 8, (row) => (row === 7 ? grid(count)() : [count / 2 - 1]), range);
    const full = [extreme(2, [-128, 127]), extreme(4, [-128, 127]), extreme(8, [0, 15]), extreme(16, [0, 15])];
    expect(full.map((layer) => packingsOf(layer)[0].format.kind)).toEqual(times(4, () => 'double'));
    const samples = ['min', 'max'].map((end) =>
      full.map(({ inputs: [{ range }] }) => ({
        type: 'int8',
        shape: [256],
        data: new Int8Array(256).fill(range[end]),
      })),
    );
    await expectMatchesReference(programOf(full), 'cortex-m4', { kernels: [dspPackedRows.name], samples });
  });
});
