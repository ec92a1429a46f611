import fc from 'fast-check';
import { describe } from 'vitest';
import { dspProduct } from '../../targets/cortex-m/dsp/product.ts';
import { itMatchesReference } from '../support/dsp.ts';
import { productLayer } from '../support/layers/pairs-and-rankings.ts';

function product(spec, bias = 109_035) {
  const layer = productLayer({ ...spec, epilogue: 'raw' });
  const epilogue = [
    { kind: 'multiply', bias: [bias], leftShift: 0, multiplier: [141_176_362], addend: [-3896], shift: [4] },
    { kind: 'clamp', min: [-128], max: [127] },
  ];
  return { ...layer, epilogue, output: { ...layer.output, type: 'int8', range: { min: -128, max: 127 } } };
}

const drawn = fc.record({
  seed: fc.nat(),
  loops: fc.tuple(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 40 })),
  second: fc.constantFrom('own', 'same', 'broadcast'),
  epilogue: fc.constantFrom('multiply-per-tensor', 'power-of-two'),
  rounding: fc.constantFrom('half-up', 'half-even'),
});

describe('the DSP product', () => {
  itMatchesReference(
    dspProduct,
    [
      product({ loops: [203], seed: 1 }),
      product({ loops: [64], second: 'same', seed: 2 }, 100_000),
      product({ loops: [6, 16], second: 'broadcast', seed: 3 }),
      product({ loops: [2, 3, 19], second: 'broadcast', seed: 4 }),
    ],
    fc.sample(drawn.map(productLayer), { seed: 1, numRuns: 16 }),
  );
});
