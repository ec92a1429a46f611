import { describe, expect, it } from 'vitest';
import { vfpQuantize } from '../../targets/cortex-m/dsp/quantize.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { times } from '../support/layers/random.ts';
import { mapLayer, programOf } from '../support/layers.ts';

const float = (fn, ...operand) => ({ kind: 'float', fn, operand: operand.map(Math.fround) });

function quantizer(steps, [min, max], zeroPoint, spec = {}) {
  const base = mapLayer({ loops: [67, 3], epilogue: 'raw', ...spec });
  const input = { ...base.inputs[0], type: 'float32', range: { min: -Infinity, max: Infinity } };
  const range = { min: min + zeroPoint, max: max + zeroPoint };
  const epilogue = [
    ...steps,
    { kind: 'clamp', min: [min], max: [max] },
    { kind: 'to-integer', rounding: 'half-even', zeroPoint: [zeroPoint] },
  ];
  const output = { ...base.output, type: range.max > 127 ? 'int16' : 'int8', range };
  return { ...base, inputs: [input], accumulator: 'float32', epilogue, output };
}

const SCALE = Math.fround(0.0371);

const layers = [
  quantizer([], [-1, 1], 0),
  quantizer([float('div', 0.25)], [-127, 127], 0),
  quantizer([float('div', SCALE)], [-125, 130], -3),
  quantizer([float('div', -SCALE)], [-32768, 32767], 0),
  quantizer([float('div', SCALE)], [0, 15], 0, { transpose: 'read' }),
  quantizer([float('add', 0.5, -1, 2), float('div', 3, 0.7, 1), float('div', SCALE)], [0, 255], -128),
  quantizer([float('div', SCALE, 2, 1e-39)], [-8, 7], 0, { transpose: 'write' }),
];

const EXTREMES = [Infinity, -Infinity, 0, -0, 1e-45, 3e38, -3e38, 2 ** 23, -1.5 * 2 ** 23, -(2 ** 24), 0.125, 0.5, 1.5];
const NAN_BITS = [0x7fc00000, 0xffc00000, 0x7f800001, 0x7fffffff, 0xffffffff];

/** The floats this many steps from each tie, after the extremes. */
function nearTies(steps) {
  const data = Float32Array.from(times(201, (i) => (i - 99.5) * SCALE));
  const bits = new Uint32Array(data.buffer);
  for (const i of bits.keys()) bits[i] += steps;
  data.set(EXTREMES);
  bits.set(NAN_BITS, EXTREMES.length);
  return layers.map(() => ({ type: 'float32', shape: [201], data }));
}

describe('quantizing floats on the FPU', () => {
  it('takes the usual quantizers', () => {
    expect(layers.map((layer) => vfpQuantize.implement(layer).length)).toEqual(layers.map(() => 1));
  });

  it.each([{}, { compiler: 'clang' }, { host: true }])(
    'matches the reference at ties and extremes, %o',
    async (options) => {
      const samples = [-2, -1, 0, 1, 2].map(nearTies);
      await expectMatchesReference(programOf(layers), 'cortex-m4', {
        kernels: [vfpQuantize.name],
        samples,
        ...options,
      });
    },
  );
});
