import { describe, expect, it } from 'vitest';
import { dspKernels } from '../../targets/cortex-m/dsp/index.ts';
import { requantizationOf } from '../../targets/kernel/requantization.ts';
import { expectEveryVariantMatches, expectMatchesReference } from '../support/conformance.ts';
import { times } from '../support/layers/random.ts';
import { activation, convLayer, mapLayer, programOf, sumLayer } from '../support/layers.ts';

const CHANNELS = 8;
const each = (value) => times(CHANNELS, value);
const clamp = (min = -128, max = 127) => ({ kind: 'clamp', min: [min], max: [max] });
/** Shifts are small, so that ties are common. */
const shift = (fields = {}) => ({
  ...{ kind: 'shift', width: 32, multiplier: [1], addend: each((c) => 7 * c - 30), guardBits: 0, shift: [2] },
  ...{ rounding: 'half-even', zeroPoint: [0], ...fields },
});
const threshold = (first, step, sign) => ({
  kind: 'thresholds',
  sign,
  thresholds: each((c) => [3 * c - 9]),
  first,
  step,
});
const table = { kind: 'table', first: -20, fractionBits: 0, values: times(61, (i) => ((i * 37) % 256) - 128) };

const FUSED = {
  'even zero point': [[shift(), clamp()], 'none'],
  'odd zero point': [[shift({ zeroPoint: [-3] }), clamp(-37, 90)], 'none'],
  floor: [[shift({ rounding: 'floor' }), clamp(0, 15)], 'none'],
  ceiling: [[shift({ rounding: 'ceil' }), clamp()], 'none'],
  'only a clamp': [[clamp(-8, 7)], 'none'],
  'own shifts': [[shift({ shift: each((c) => c % 4) }), clamp()], 'low'],
  'own shifts, odd zero point': [[shift({ shift: each((c) => c % 3), zeroPoint: [5] }), clamp()], 'low'],
  'small multipliers': [[shift({ multiplier: each((c) => c - 3), shift: [3] }), clamp()], 'low'],
  bipolar: [
    [
      threshold(
        -1,
        2,
        each((c) => (c % 3 ? 1 : -1)),
      ),
    ],
    'low',
  ],
  binary: [[threshold(0, 1, [1])], 'none'],
  falling: [
    [
      threshold(
        1,
        -2,
        each((c) => (c % 3) - 1),
      ),
    ],
    'low',
  ],
};

const narrow = {
  outputChannels: CHANNELS,
  inputRange: { min: -9, max: 9 },
  weightRange: { min: -7, max: 7 },
  padValue: 1,
};
const conv = (epilogue, spec = {}) =>
  convLayer({ ...narrow, height: 3, width: 4, inputChannels: 8, epilogue, ...spec });
const depthwise = (epilogue) => conv(epilogue, { groups: CHANNELS, kernel: 3, pad: 1 });
const dense = (epilogue) => conv(epilogue, { height: 1, width: 1 });
const wideAdd = (epilogue, types, loops = [5, CHANNELS]) => {
  const inputs = types.map((inputType) =>
    activation(loops[0] * loops[1], { inputType, inputRange: { min: -99, max: 99 } }),
  );
  return sumLayer({ loops, inputs, multipliers: [[3], [-2]], epilogue });
};

const epilogues = Object.values(FUSED).map(([epilogue]) => epilogue);
const someEpilogues = [0, 1, 5, 7, 8].map((index) => epilogues[index]);
const tabled = [shift(), clamp(-20, 40), table];
const normalize = {
  kind: 'multiply',
  bias: each((c) => 9 * c),
  leftShift: 3,
  multiplier: each((c) => (c - 3) * 2 ** 28),
  addend: each((c) => c),
  shift: [1],
};
const normalized = [shift(), clamp(), normalize, clamp(-20, 40), table];
const uniform = shift({ addend: [5] });
const LAYERS = {
  'dsp-conv': [
    ...[...epilogues, tabled, normalized, []].map((epilogue) => conv(epilogue)),
    conv([], { inputRange: undefined, weightRange: { min: -127, max: 127 } }),
    // These leave no room to run eight bits high, or to merge filters at all.
    conv([shift({ addend: [2 ** 24], zeroPoint: [-64], shift: [18] }), clamp()], { inputRange: undefined }),
    conv([shift({ shift: [5] }), clamp()], { weightRange: { min: -128, max: -120 } }),
  ],
  'dsp-depthwise': [...someEpilogues, normalized].map(depthwise),
  'dsp-dense': [...someEpilogues, tabled].map(dense),
  'dsp-wide-add': [
    wideAdd(epilogues[0], ['int16', 'int8']),
    wideAdd(epilogues[1], ['int8', 'int16']),
    wideAdd(tabled, ['int8', 'int8']),
    wideAdd([uniform, clamp()], ['int16', 'int16']),
    wideAdd([shift({ addend: times(48, (c) => c) }), clamp()], ['int16', 'int8'], [3, 48]),
  ],
  'dsp-rescale': [normalized.slice(2), ...epilogues].map((epilogue, index) =>
    mapLayer({ loops: [1 + index, CHANNELS], epilogue }),
  ),
  'dsp-lookup': [5, 83].map((length) => mapLayer({ loops: [length], epilogue: [uniform, clamp(-20, 40), table] })),
};

describe('epilogues in DSP assembly', () => {
  it.each(Object.entries(FUSED))('fuses %s', (_, [epilogue, product]) => {
    expect(requantizationOf(conv(epilogue))?.product).toBe(product);
  });

  it('leaves alone what one shift cannot round or hold', () => {
    const declined = [
      shift({ rounding: 'half-away' }),
      shift({ zeroPoint: each((c) => c) }),
      shift({ shift: each((c) => 4 * c) }),
    ];
    expect(declined.map((stage) => requantizationOf(conv([stage, clamp()])))).toEqual(declined.map(() => undefined));
  });

  it.each(Object.entries(LAYERS))('%s matches the reference on a Cortex-M4 and on the host', async (name, layers) => {
    const kernel = dspKernels.find((candidate) => candidate.name === name);
    expect(layers.filter((layer) => kernel.implement(layer).length === 0)).toEqual([]);
    const options = { kernels: [name], samples: 6, optimisation: 'O0' } as const;
    await expectEveryVariantMatches(programOf(layers), 'cortex-m4', options);
    await expectMatchesReference(programOf(layers), 'cortex-m4', { ...options, sanitize: true });
  });
});
