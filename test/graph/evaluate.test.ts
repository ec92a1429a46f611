import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { evaluate } from '../../compiler/graph/evaluate/index.ts';
import type { Operation, Pool, Quantize } from '../../compiler/graph/operations.ts';
import { type Shape, scalar, type Tensor, tensor } from '../../compiler/graph/tensor.ts';
import { counting, floats, plain, select, sliding } from './fixtures.ts';

const values = (op: Operation, ...inputs: Tensor[]) => [...evaluate(op, inputs).data];

function indicesOf(shape: Shape): number[][] {
  return shape.reduce<number[][]>(
    (heads, size) => heads.flatMap((head) => Array.from({ length: size }, (_, i) => [...head, i])),
    [[]],
  );
}

function at({ shape, data }: Tensor, index: number[]) {
  if (index.some((i, axis) => i < 0 || i >= shape[axis])) return 0;
  return data[index.reduce((offset, i, axis) => offset * shape[axis] + i, 0)];
}

describe('conv', () => {
  const from = (min: number, max: number) => fc.integer({ min, max });
  const axis = fc.record({
    spare: from(0, 2),
    kernel: from(1, 3),
    stride: from(1, 3),
    dilation: from(1, 2),
    before: from(0, 2),
    after: from(0, 2),
  });
  const axes = fc.array(axis, { minLength: 1, maxLength: 3 });

  it('equals its definition at any rank, grouping, stride, dilation and padding', () => {
    const property = fc.property(axes, from(1, 2), from(1, 2), from(1, 2), (axes, batch, groups, channels) => {
      const x = counting(batch, groups * channels, ...axes.map((a) => (a.kernel - 1) * a.dilation + 1 + a.spare));
      const weights = counting(2 * groups, channels, ...axes.map((a) => a.kernel));
      const op: Operation = {
        kind: 'conv',
        groups,
        strides: axes.map((a) => a.stride),
        dilations: axes.map((a) => a.dilation),
        padsBefore: axes.map((a) => a.before),
        padsAfter: axes.map((a) => a.after),
      };
      const y = evaluate(op, [x, weights, counting(2 * groups)]);
      const taps = indicesOf(weights.shape.slice(1));
      const expected = indicesOf(y.shape).map(([n, filter, ...position]) =>
        taps.reduce((sum, [channel, ...tap]) => {
          const cell = axes.map((a, i) => position[i] * a.stride - a.before + tap[i] * a.dilation);
          return sum + at(x, [n, (filter >> 1) * channels + channel, ...cell]) * at(weights, [filter, channel, ...tap]);
        }, filter),
      );
      expect([...y.data]).toEqual(expected);
    });
    fc.assert(property, { seed: 1, numRuns: 60 });
  });
});

describe('pool', () => {
  const x = floats([1, 1, 4], [-3, -6, -9, -12]);
  const padded = sliding(1, { strides: [2], padsBefore: [1], padsAfter: [1] });
  const op: Pool = { kind: 'pool', fn: 'average', kernel: [3], ceilMode: true, countPadding: false, ...padded };

  it('never takes padding for a maximum', () => expect(values({ ...op, fn: 'max' }, x)).toEqual([-3, -6, -12]));
  it('averages the real cells', () => expect(values(op, x)).toEqual([-4.5, -9, -12]));
  it('counts padding on request, but not what ceil mode adds', () => {
    expect(values({ ...op, countPadding: true }, x)).toEqual([-3, -9, -6]);
  });
  it('drops a last window that starts past the input', () => {
    expect(values({ ...op, ...sliding(1, { strides: [2] }), kernel: [1] }, x)).toEqual([-3, -9]);
  });
});

describe('matmul', () => {
  it.each([
    [
      [2, 3],
      [3, 2],
      [2, 2],
      [10, 13, 28, 40],
    ],
    [[3], [3, 2], [2], [10, 13]],
    [[2, 3], [3], [2], [5, 14]],
    [[3], [3], [], [5]],
    [
      [2, 1, 1, 2],
      [2, 2, 1],
      [2, 2, 1, 1],
      [1, 3, 3, 13],
    ],
  ])('multiplies %j by %j', (a, b, shape, data) => {
    expect(plain(evaluate({ kind: 'matmul' }, [counting(...a), counting(...b)]))).toEqual({
      type: 'int32',
      shape,
      data,
    });
  });
});

describe('element-wise operators', () => {
  it.each([
    ['add', [0, 2, 5, 7]],
    ['sub', [-4, -6, 1, -1]],
    ['mul', [-4, -8, 6, 12]],
    ['div', [-1, -0.5, 1.5, 0.75]],
    ['pow', [4, 16, 9, 81]],
    ['min', [-2, -2, 2, 3]],
    ['max', [2, 4, 3, 4]],
    ['prelu', [-4, -8, 3, 3]],
  ] as const)('broadcasts both operands of %s', (fn, expected) => {
    expect(values({ kind: 'binary', fn }, floats([2, 1], [-2, 3]), floats([2], [2, 4]))).toEqual(expected);
  });

  it('truncates integer quotients and casts', () => {
    const x = tensor('int64', [3], [7, -7, -1]);
    expect(values({ kind: 'binary', fn: 'div' }, x, scalar(2, 'int64'))).toEqual([3, -3, 0]);
    expect(values({ kind: 'cast', type: 'int64' }, floats([2], [1.9, -1.9]))).toEqual([1, -1]);
    expect(values({ kind: 'cast', type: 'bool' }, floats([2], [0.5, 0]))).toEqual([1, 0]);
  });

  it('clips a copy', () => {
    const x = counting(4);
    expect(values({ kind: 'clip', min: 1, max: 2 }, x)).toEqual([1, 1, 2, 2]);
    expect([...x.data]).toEqual([0, 1, 2, 3]);
  });
});

describe('quantizers', () => {
  const grid = { scale: scalar(1), offset: scalar(0), zeroPoint: scalar(0) };
  const op: Quantize = { kind: 'quantize', ...grid, rounding: 'half-even', min: -8, max: 8, type: 'int8' };

  it('divides in float32', () => expect(values({ ...op, scale: scalar(0.1) }, scalar(0.75))).toEqual([8]));
  it('rounds ties to even and saturates', () => {
    expect(values(op, floats([4], [2.5, -1.5, Infinity, -300]))).toEqual([2, -2, 8, -8]);
  });
  it('adds the offset before rounding and the zero point after', () => {
    expect(values({ ...op, offset: scalar(1) }, scalar(0.5))).toEqual([2]);
    expect(values({ ...op, zeroPoint: scalar(1) }, scalar(0.5))).toEqual([1]);
  });
  it('dequantizes per axis', () => {
    const perRow = { scale: floats([2, 1], [0.5, 2]), zeroPoint: floats([2, 1], [1, 0]) };
    expect(values({ kind: 'dequantize', ...perRow }, counting(2, 2))).toEqual([-0.5, 0, 4, 6]);
  });
});

describe('reductions', () => {
  it.each([
    ['sum', [10, 18]],
    ['mean', [2.5, 4.5]],
    ['max', [5, 7]],
    ['min', [0, 2]],
  ] as const)('takes the %s over separate axes', (fn, data) => {
    const y = evaluate({ kind: 'reduce', fn, axes: [0, 2] }, [floats([2, 2, 2], [0, 1, 2, 3, 4, 5, 6, 7])]);
    expect(plain(y)).toEqual({ type: 'float32', shape: [1, 2, 1], data });
  });

  it('takes a softmax along an outer axis without overflow', () => {
    expect(values({ kind: 'softmax', axis: 0 }, floats([2, 2], [1000, 0, 1000, -1000]))).toEqual([0.5, 1, 0.5, 0]);
  });
});

describe('movement', () => {
  it.each<[Operation, Tensor[], number[], number[]]>([
    [{ kind: 'reshape', shape: [4] }, [counting(2, 2)], [4], [0, 1, 2, 3]],
    [{ kind: 'transpose', permutation: [2, 0, 1] }, [counting(2, 2, 2)], [2, 2, 2], [0, 2, 4, 6, 1, 3, 5, 7]],
    [
      select(
        [
          [1, -1],
          [2, -1, 0],
        ],
        -7,
      ),
      [counting(2, 3)],
      [2, 3],
      [5, -7, 3, -7, -7, -7],
    ],
    [{ kind: 'concat', axis: 1 }, [counting(2, 1), counting(2, 0), counting(2, 2)], [2, 3], [0, 0, 1, 1, 2, 3]],
  ])('moves int32 elements with $kind', (op, inputs, shape, data) => {
    expect(plain(evaluate(op, inputs))).toEqual({ type: 'int32', shape, data });
  });
});
