import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { dspDepthwise } from '../../targets/cortex-m/dsp/depthwise/depthwise.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { itMatchesReference } from '../support/dsp.ts';
import { convLayer, convShapes, int8Conv, programOf } from '../support/layers.ts';

const depthwise = (channels, height, width, spec = {}) =>
  convLayer({
    ...{ inputChannels: channels, outputChannels: channels, groups: channels, height, width },
    ...{ kernel: 3, pad: 'same', epilogue: 'multiply', seed: channels, ...spec },
  });

describe('the DSP depthwise convolution', () => {
  itMatchesReference(
    dspDepthwise,
    [
      depthwise(7, 25, 5),
      depthwise(3, 24, 24, { stride: 2, epilogue: 'multiply-own-shifts' }),
      depthwise(5, 12, 11, { kernel: 5, epilogue: 'multiply-relu' }),
      depthwise(6, 30, 1, { kernel: [15, 1], pad: 0 }),
      depthwise(2, 1, 3000, { kernel: [1, 4] }),
      depthwise(2, 70, 61),
      depthwise(3, 40, 33, { epilogue: 'power-of-two' }),
      depthwise(3, 6, 6, { outputChannels: 6, epilogue: 'multiply-own-addends' }),
      // Neighbouring rows lie further apart than a load reaches.
      depthwise(701, 3, 7),
    ],
    fc.sample(int8Conv(convShapes.depthwise), { seed: 1, numRuns: 16 }),
  );

  it.each([1, 2])('overwrites its input in thin bands, at stride %i', async (stride) => {
    const layer = depthwise(5, 31, 17, { stride });
    const options = { kernels: [dspDepthwise.name], variant: 2 };
    const { offsets } = await expectMatchesReference(programOf([layer]), 'cortex-m4', options);
    const lead = Number(offsets.get(layer.inputs[0])) - Number(offsets.get(layer.output));
    expect(lead).toBeGreaterThan(0);
    expect(lead).toBeLessThan(layer.output.length / 3);
  });
});
