import { describe, expect, it } from 'vitest';
import { packIndexed } from '../../compiler/encodings/sparse-index.ts';
import { dspSparse } from '../../targets/cortex-m/dsp/sparse/index.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { programOf } from '../support/layers.ts';
import { nestedLayer, randomSpecs } from './layers.ts';

describe('nested subnets', () => {
  it('stores the sparsest level first, and turns back for the next band', () => {
    const [sparse, dense] = [new Int8Array(300), new Int8Array(300)];
    [sparse[9], sparse[200]] = [1, 2];
    [dense[9], dense[200], dense[3], dense[190]] = [1, 2, 3, 4];
    const { blocks, lengths } = packIndexed([sparse, dense], 1);
    expect([...blocks]).toEqual([9, 127, 64, 0, 1, 0, 2, 0, -10, -127, -60, 0, 4, 0, 3, 0]);
    expect(lengths).toEqual([[1], [2]]);
  });

  const specs = [
    ...randomSpecs(3, 1),
    { seed: 8, inputChannels: 900, outputChannels: 5, epilogue: 'raw', outputType: 'int32' },
    // Few levels of weight leave zeros among the kept ones, so rows differ in length.
    { seed: 9, height: 3, width: 3, inputChannels: 41, outputChannels: 9, weightRange: { min: 0, max: 1 } },
  ];
  const layers = specs.map((spec) => nestedLayer(spec, [0.6, 0.1, 0.01]));
  const program = { ...programOf(layers), levels: 3 };

  it.each([
    ['c', 1, 'sparse-index'],
    ['cortex-m4', 0, 'dsp-sparse'],
    ['cortex-m4', 2, 'dsp-sparse'],
  ] as const)('matches the reference on %s at level %i', async (target, level, kernel) => {
    await expectMatchesReference(program, target, { kernels: [kernel], sanitize: target === 'c', level });
  });

  it('takes little more than two bytes a weight, and less time at each level', () => {
    const layer = nestedLayer({ seed: 1, inputChannels: 784, outputChannels: 20 }, [0.2, 0.1, 0.05]);
    const [{ weights, cost }] = dspSparse.implement(layer);
    expect(weights.bytes).toBeLessThan(2.2 * 0.2 * layer.weights.length);
    expect(cost.levelCycles[0]).toBeGreaterThan(2.5 * cost.levelCycles[2]);
  });
});
