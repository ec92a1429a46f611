import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { simdDepthwise } from '../../targets/wasm/simd/depthwise/index.ts';
import { simdLookup } from '../../targets/wasm/simd/elementwise/lookup.ts';
import { simdMap } from '../../targets/wasm/simd/elementwise/map.ts';
import { simdProduct } from '../../targets/wasm/simd/elementwise/product.ts';
import { simdSum } from '../../targets/wasm/simd/elementwise/sum.ts';
import { simdAverage, simdExtremum } from '../../targets/wasm/simd/pools.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import {
  anyAverage,
  anyExtremum,
  anyMap,
  anyProduct,
  anySum,
  convLayer,
  convShapes,
  extremumLayer,
  int8Conv,
  mapLayer,
  programOf,
  randomInputs,
  sumLayer,
} from '../support/layers.ts';

const serves = (kernel) => (layer) => kernel.implement(layer).length > 0;
const drawn = (kernel, layers, numRuns = 20) => fc.sample(layers.filter(serves(kernel)), { seed: 5, numRuns });

async function expectMatches(kernel, layers, options = {}) {
  expect(layers.every(serves(kernel))).toBe(true);
  await expectMatchesReference(programOf(layers), 'wasm', { kernels: [kernel.name], ...options });
}

const depthwise = (channels, spec, multiplier = 1) =>
  convLayer({ groups: channels, inputChannels: channels, outputChannels: channels * multiplier, pad: 'same', ...spec });

describe('SIMD depthwise convolution', () => {
  it.each([0, 1])('matches the reference on random windows, variant %i', async (variant) => {
    await expectMatches(simdDepthwise, drawn(simdDepthwise, int8Conv(convShapes.depthwise), 10), { variant });
  });

  it('matches it on wide images, signals, 16-bit operands and every kind of output', async () => {
    const image = { height: 5, width: 13, kernel: 3 };
    const layers = [
      depthwise(64, { height: 25, width: 5, kernel: 3 }),
      depthwise(20, { height: 12, width: 23, kernel: 3, stride: 2 }),
      depthwise(40, { width: 30, kernel: [1, 15] }),
      depthwise(18, { height: 30, kernel: [10, 1], pad: 0, dilation: 2 }),
      depthwise(8, { height: 11, width: 11, kernel: 7, stride: 4 }),
      depthwise(2, image, 9),
      depthwise(12, { ...image, inputType: 'int16', outputType: 'int16' }),
      depthwise(7, { ...image, weightType: 'int16', outputType: 'int32' }),
      depthwise(6, { ...image, epilogue: 'thresholds' }),
    ];
    await expectMatches(simdDepthwise, layers, { variant: 0 });
  });
});

describe('SIMD pools and element-wise layers', () => {
  it.each([
    [simdExtremum.name, simdExtremum, anyExtremum],
    [simdAverage.name, simdAverage, anyAverage],
    [simdSum.name, simdSum, anySum],
    [simdProduct.name, simdProduct, anyProduct],
    [simdMap.name, simdMap, anyMap],
    [simdLookup.name, simdLookup, anyMap],
  ])('%s matches the reference on random layers', async (_, kernel, layers) => {
    await expectMatches(kernel, drawn(kernel, layers));
  });

  it('adds bytes exactly under the largest multipliers', async () => {
    const pairs = [
      [2 ** 30 - 1, -(2 ** 30)],
      [0x3fff00ff, 0x0000ffff],
      [-1, 255],
    ];
    const sums = pairs.map((pair) =>
      sumLayer({ loops: [601, 5], dropBits: 8, multipliers: pair.map((value) => [value]), epilogue: 'raw' }),
    );
    await expectMatches(simdSum, sums);
  });

  it('turns planes into pixels', async () => {
    const numerics = [
      { epilogue: 'raw' },
      { epilogue: 'multiply' },
      { outputType: 'int16' },
      { inputType: 'float32' },
      { inputType: 'float32', epilogue: 'raw' },
    ];
    const maps = [2, 3, 4].flatMap((channels) =>
      numerics.map((spec) => mapLayer({ loops: [37, channels], transpose: 'read', ...spec })),
    );
    await expectMatches(simdMap, maps);
  });

  it('treats NaN, infinities and negative zero as the reference does', async () => {
    const inputType = 'float32';
    const window = { inputType, height: 6, width: 6, kernel: 2, channels: 7 };
    const program = programOf([
      mapLayer({ inputType, loops: [20, 3] }),
      mapLayer({ inputType, loops: [20, 3], transpose: 'read' }),
      sumLayer({ inputType, loops: [9, 7], epilogue: 'raw' }),
      extremumLayer(window),
      extremumLayer({ ...window, fn: 'min' }),
    ]);
    const sample = randomInputs(program);
    const specials = [NaN, Infinity, -0, -Infinity, 0];
    for (const { data } of sample) for (let i = 0; i < data.length; i += 3) data[i] = specials[i % specials.length];
    const kernels = [simdMap.name, simdSum.name, simdExtremum.name];
    await expectMatchesReference(program, 'wasm', { kernels, samples: [sample] });
  });
});
