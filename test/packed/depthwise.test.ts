import { describe, expect, it } from 'vitest';
import { dspDepthwise } from '../../targets/cortex-m/dsp/depthwise/depthwise.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { convLayer, programOf } from '../support/layers.ts';

const depthwise = (channels, [min, max], spec = {}) =>
  convLayer({
    ...{ inputChannels: channels, outputChannels: channels, groups: channels, weightRange: { min, max } },
    ...{ height: 11, width: 10, kernel: 3, pad: 'same', epilogue: 'multiply-relu', seed: channels, ...spec },
  });

const layers = [
  depthwise(64, [-8, 7]),
  depthwise(35, [-4, 3], { height: 21, width: 20, stride: 2 }),
  depthwise(5, [-1, 1], { kernel: [2, 5], dilation: [2, 1] }),
];

const offersOf = (layer) => dspDepthwise.implement(layer);

describe('depthwise layers on packed filters', () => {
  it('store filters at their real width', () => {
    expect(offersOf(layers[0]).map(({ weights }) => weights)).toContainEqual({
      family: 'dense',
      encoding: 'dense 4-bit',
      bytes: 288,
    });
  });

  it('leave small images to plain filters', () => {
    const offers = offersOf(depthwise(64, [-8, 7], { height: 6, width: 6 }));
    expect(new Set(offers.map(({ weights }) => weights.encoding))).toEqual(new Set(['int8']));
  });

  const firstPacked = offersOf(layers[0]).findIndex(({ weights }) => weights.family);
  it.each([{ variant: firstPacked }, { variant: 99, sanitize: true }])('match the reference, %o', async (options) => {
    const forced = { kernels: [dspDepthwise.name], samples: 2, optimisation: 'O0', ...options };
    const { steps } = await expectMatchesReference(programOf(layers), 'cortex-m4', forced);
    expect(steps.filter(({ implementation }) => implementation.weights?.family)).toHaveLength(3);
  });
});
