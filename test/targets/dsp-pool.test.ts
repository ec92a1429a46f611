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
      ...[1, 3, 6, 17].map((channels) => extremumLayer({ height: 6, width: 7, channels, kernel: 2, stride: 2 })),
      averageLayer({ height: 4, width: 6, channels: 7, kernel: 2, stride: 2, zero: -3 }),
      // Sums beyond 16 bits.
      averageLayer({ height: 25, width: 24, channels: 5, kernel: [25, 24], inputRange: { min: -128, max: -127 } }),
      averageLayer({ height: 2, width: 601, channels: 6, kernel: [2, 600], zero: 9 }),
      averageLayer({ height: 17, width: 17, channels: 4, kernel: 17, stride: 3, pad: 2 }),
    ],
    fc.sample(fc.oneof(anyAverage, anyExtremum), { seed: 1, numRuns: 30 }),
  );
});
