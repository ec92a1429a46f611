import fc from 'fast-check';
import { describe } from 'vitest';
import { dspPool } from '../../targets/cortex-m/dsp/pool/pool.ts';
import { itMatchesReference } from '../support/dsp.ts';
import { anyAverage, anyExtremum, averageLayer, extremumLayer } from '../support/layers.ts';

describe('the DSP pools', () => {
  itMatchesReference(
    dspPool,
    [
      extremumLayer({ height: 12, width: 10, channels: 8, kernel: 2, stride: 2 }),
      extremumLayer({ height: 7, width: 9, channels: 4, kernel: 3, pad: 1, fn: 'min' }),
      extremumLayer({ height: 2, width: 40, channels: 128, kernel: [2, 30], stride: 5, epilogue: 'multiply' }),
      averageLayer({ height: 25, width: 5, channels: 12, kernel: [25, 5], zero: -128 }),
      averageLayer({ height: 6, width: 5, channels: 8, kernel: 3, pad: 1, zero: 5 }),
      averageLayer({ height: 16, width: 16, channels: 4, kernel: 16, inputRange: { min: -128, max: -128 } }),
    ],
    fc.sample(fc.oneof(anyAverage, anyExtremum), { seed: 1, numRuns: 60 }),
  );
});
