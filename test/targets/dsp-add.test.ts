import fc from 'fast-check';
import { describe } from 'vitest';
import { dspAdd } from '../../targets/cortex-m/dsp/add.ts';
import { itMatchesReference } from '../support/dsp.ts';
import { int8Sum, sumLayer } from '../support/layers.ts';

function residual(length, dropBits, multipliers, stage, [min, max] = [-128, 127]) {
  const layer = sumLayer({ loops: [length], dropBits, multipliers: multipliers.map((multiplier) => [multiplier]) });
  const epilogue = [
    { kind: 'shift', width: 32, multiplier: [1], addend: [0], guardBits: 0, zeroPoint: [0], ...stage },
    { kind: 'clamp', min: [min], max: [max] },
  ];
  return { ...layer, epilogue, output: { ...layer.output, type: 'int8', range: { min, max } } };
}

const scaled = { addend: [-3_456_789], shift: [22], rounding: 'floor' };

describe('the DSP add', () => {
  itMatchesReference(
    dspAdd,
    [
      residual(1024, 8, [912_345_678, 1_234_567_891], scaled),
      residual(203, 8, [-712_345_678, 234_567_891], scaled, [-37, 90]),
      residual(3, 8, [912_345_678, 1_234_567_891], scaled, [0, 127]),
      ...[0, -3].map((zero) => residual(301, 0, [1, 2], { shift: [2], rounding: 'half-even', zeroPoint: [zero] })),
      residual(64, 0, [1, 1], { shift: [0], rounding: 'half-even' }),
      sumLayer({ loops: [5, 32], broadcast: true, dropBits: 8 }),
      sumLayer({ loops: [2, 3, 19], broadcast: true }),
    ],
    fc.sample(int8Sum, { seed: 1, numRuns: 20 }),
  );
});
