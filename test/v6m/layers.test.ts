import { describe, expect, it } from 'vitest';
import { v6mAdd } from '../../targets/cortex-m/v6m/add.ts';
import { v6mDense, v6mPackedDense } from '../../targets/cortex-m/v6m/dense/dense.ts';
import { v6mDepthwise } from '../../targets/cortex-m/v6m/depthwise/depthwise.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { convLayer, programOf, sumLayer } from '../support/layers.ts';

const dense = (inputChannels, outputChannels, spec = {}) => convLayer({ inputChannels, outputChannels, ...spec });

const depthwise = (channels, height, width, spec = {}) =>
  convLayer({
    ...{ inputChannels: channels, outputChannels: channels, groups: channels, height, width, kernel: 3, pad: 'same' },
    ...{ weightRange: { min: -127, max: 127 }, seed: height, ...spec },
  });

/** Its sums fall on both sides of 0 and of 2^16. */
const rectified = (leftShift, shift) => [
  {
    kind: 'multiply',
    bias: [50_000, -900, 7],
    leftShift,
    multiplier: [2 ** 31 - 1, 1_234_567_891, 987_654_321],
    addend: [-120 << shift[0]],
    shift,
  },
  { kind: 'clamp', min: [-120], max: [127] },
];

const residual = (length, dropBits, multipliers, shift, rounding) =>
  sumLayer({
    loops: [length],
    dropBits,
    multipliers,
    epilogue: [
      {
        kind: 'shift',
        width: 32,
        multiplier: [1],
        addend: [-3],
        guardBits: 0,
        zeroPoint: [0],
        shift: [shift],
        rounding,
      },
      { kind: 'clamp', min: [-128], max: [127] },
    ],
  });

const layers = [
  dense(67, 43),
  dense(640, 8, { epilogue: 'multiply-per-tensor' }),
  dense(5, 3, { epilogue: 'thresholds' }),
  dense(900, 9, { weightRange: { min: 126, max: 127 }, epilogue: 'raw' }),
  ...[1, 2, 4, 8].map((size) => dense(53, 12, { weightRange: { min: -size, max: size - 1 }, epilogue: 'raw' })),
  dense(4, 2, { weights: Int8Array.of(-3, 3, 1, -1, 3, 3, -1, -3), epilogue: 'multiply-own-shifts' }),
  depthwise(3, 25, 5, { epilogue: rectified(0, [8]) }),
  depthwise(3, 23, 24, { stride: 2, epilogue: rectified(2, [10, 9, 8]) }),
  depthwise(2, 9, 7, { kernel: 5, dilation: 2, epilogue: 'multiply-own-addends' }),
  depthwise(2, 30, 1, { kernel: [15, 1], pad: 0, epilogue: 'power-of-two' }),
  depthwise(2, 1, 701, { kernel: [1, 4], epilogue: 'thresholds' }),
  depthwise(2, 3, 6, { pad: 0, outputChannels: 6 }),
  depthwise(300, 3, 3, { weightRange: { min: -128, max: -127 }, epilogue: 'raw' }),
  residual(203, 8, [[-712_345_678], [1_234_567_891]], 22, 'floor'),
  residual(64, 0, [[1], [2]], 2, 'half-even'),
];
const kernels = [v6mDense, v6mDepthwise, v6mAdd];
const names = kernels.map(({ name }) => name);

describe('dense, depthwise and add layers on Armv6-M', () => {
  it('are all taken', () => {
    for (const layer of layers) expect(kernels.flatMap((kernel) => kernel.implement(layer))).not.toEqual([]);
  });

  it.each([
    { kernels: names, variant: 0, optimisation: 'O0' },
    {
      kernels: [v6mPackedDense.name, v6mDepthwise.name, v6mAdd.name],
      variant: 1,
      compiler: 'clang',
      optimisation: 'O0',
    },
    { kernels: [...names, v6mPackedDense.name], variant: 1, sanitize: true, optimisation: 'O0' },
  ] as const)('equal the reference with %j', async (options) => {
    await expectMatchesReference(programOf(layers), 'cortex-m0plus', { samples: 2, ...options });
  });
});
