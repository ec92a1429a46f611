import { describe, expect, it } from 'vitest';
import { relativeError, topClasses } from '../../compiler/data/metrics.ts';
import { type PortShape, samplesForPorts, splitSamples, stackSamples } from '../../compiler/data/samples.ts';
import { tensor, zeros } from '../../compiler/graph/tensor.ts';

const x: PortShape = { name: 'x', type: 'int8', shape: [1, 2] };
const y: PortShape = { name: 'y', type: 'float32', shape: [1, 1] };

describe('samples', () => {
  it('split along the batch axis and stack again', () => {
    const stacked = tensor('int8', [3, 2], [1, 2, 3, 4, 5, 6]);
    const samples = splitSamples(stacked, x);
    expect(samples[1]).toEqual(tensor('int8', [1, 2], [3, 4]));
    expect(stackSamples(samples)).toEqual(stacked);
  });

  it('stack on a new axis where the model has no batch axis', () => {
    const stacked = tensor('int8', [2, 3], [1, 2, 3, 4, 5, 6]);
    expect(stackSamples(splitSamples(stacked, { ...x, shape: [3] }))).toEqual(stacked);
  });

  it('join whole batches where the model has a fixed one', () => {
    const stacked = tensor('int8', [4, 1], [1, 2, 3, 4]);
    const batches = splitSamples(stacked, { ...x, shape: [2, 1] });
    expect(batches).toHaveLength(2);
    expect(stackSamples(batches, 2)).toEqual(stacked);
  });

  it("take NumPy's default types where the values fit", () => {
    expect(splitSamples(tensor('int64', [1, 2], [-128, 127]), x)).toEqual([tensor('int8', [1, 2], [-128, 127])]);
    expect(splitSamples(tensor('float64', [1, 1], [0.1]), y)).toEqual([tensor('float32', [1, 1], [0.1])]);
  });

  it.each([
    ['a wrong shape', zeros('int8', [2, 3]), x, /int8 2x3.*int8 1x2.*Nx2/],
    ['no samples', zeros('int8', [0, 2]), x, /at least one/],
    ['a value that would wrap', tensor('uint8', [1, 2], [0, 200]), x, /200 does not fit/],
    ['floats for codes', zeros('float32', [1, 2]), x, /Quantize the data to int8/],
    ['codes for floats', zeros('uint8', [1, 1]), y, /Convert the data to float32/],
    ['a float that would overflow', tensor('float64', [1, 1], [1e300]), y, /does not fit/],
  ])('refuse %s', (_, stacked, port, message) => {
    expect(() => splitSamples(stacked, port)).toThrow(message);
  });

  it('pair named arrays with ports', () => {
    const arrays = { y: tensor('float32', [2, 1], [7, 8]), x: zeros('int8', [2, 2]) };
    expect(samplesForPorts(arrays, [x, y])[1]).toEqual([zeros('int8', [1, 2]), tensor('float32', [1, 1], [8])]);
    expect(() => samplesForPorts(arrays.x, [x, y])).toThrow(/\.npz with the keys "x", "y"/);
    expect(() => samplesForPorts({ x: arrays.x, z: arrays.y }, [x, y])).toThrow(/named "x", "z"/);
    expect(() => samplesForPorts({ ...arrays, x: zeros('int8', [3, 2]) }, [x, y])).toThrow(/3 for "x", 2 for "y"/);
  });
});

describe('metrics', () => {
  it('measure error against the spread of the expected values', () => {
    expect(relativeError([9, 9, 11, 12], [9, 9, 11, 11])).toBe(0.5);
    expect(relativeError([3, 3], [3, 3])).toBe(0);
  });

  it('take the first of equal scores, and an index as it is', () => {
    expect(topClasses(tensor('int8', [2, 3], [1, 5, 5, 0, -1, 2]), 2)).toEqual([1, 2]);
    expect(topClasses(tensor('int64', [2, 1], [7, 3]), 2)).toEqual([7, 3]);
  });
});
