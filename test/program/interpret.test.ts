import { describe, expect, it } from 'vitest';
import { QcError } from '../../compiler/errors.ts';
import { tensor } from '../../compiler/graph/tensor.ts';
import { applyEpilogue } from '../../compiler/program/interpret/epilogue.ts';
import { interpret, runLayer } from '../../compiler/program/interpret/index.ts';
import { accumulatorRanges, rangeAfter } from '../../compiler/program/ranges.ts';
import * as make from '../support/layers.ts';

const run = (layer, ...inputs) => [
  ...runLayer(
    layer,
    inputs.map((values) => Float64Array.from(values)),
  ),
];
const apply = (stage, values, type = 'int32', channel = 0) =>
  values.map((x) => applyEpilogue([stage], x, channel, type));
const shift = { kind: 'shift', width: 64, multiplier: [1], addend: [0], guardBits: 0, shift: [1], zeroPoint: [0] };

describe('stages', () => {
  it.each([
    ['half-even', [-2, 0, 0, 2]],
    ['half-up', [-1, 0, 1, 2]],
    ['half-away', [-2, -1, 1, 2]],
    ['toward', [-1, 0, 0, 1]],
  ])('halve -3, -1, 1 and 3, rounding %s', (rounding, expected) => {
    expect(apply({ ...shift, rounding }, [-3, -1, 1, 3])).toEqual(expected);
  });

  it('keep the last bit of a product beyond 53 bits', () => {
    // (2^30 + 1)(2^30 - 1) is one short of 2^60.
    const stage = { ...shift, multiplier: [2 ** 30 - 1], shift: [60], rounding: 'floor' };
    expect(apply(stage, [2 ** 30 + 1, 2 ** 30 + 2])).toEqual([0, 1]);
  });

  it('land on ties through guard bits', () => {
    const sixth = { ...shift, multiplier: [Math.ceil(2 ** 24 / 6)], guardBits: 16, shift: [8], rounding: 'half-even' };
    expect(apply(sixth, [3, 9, 15])).toEqual([0, 2, 2]);
  });

  it('clamp NaN to the minimum', () => {
    expect(apply({ kind: 'clamp', min: [-1], max: [6] }, [Number.NaN, Infinity, 2], 'float32')).toEqual([-1, 6, 2]);
  });

  it('count thresholds, in either direction', () => {
    const stage = { kind: 'thresholds', sign: [1, -1], thresholds: [[0, 5]], first: -1, step: 2 };
    expect(apply(stage, [-5, 0, 5])).toEqual([-1, 1, 3]);
    expect(apply(stage, [-5, 0, 5], 'int32', 1)).toEqual([3, 1, -1]);
  });

  const table = { kind: 'table', first: -4, fractionBits: 2, values: [0, 10, 3] };

  it('interpolate tables, rounding down', () => {
    expect(apply(table, [-4, -3, 0, 1, 3])).toEqual([0, 2, 10, 8, 4]);
  });

  it("are bounded by a table's peak, not only by its ends", () => {
    expect(rangeAfter([table], { min: -3, max: 3 }, 0, 'int32')).toEqual({ min: 2, max: 10 });
    expect(rangeAfter([table], { min: 1, max: 3 }, 0, 'int32')).toEqual({ min: 4, max: 8 });
  });
});

describe('layers', () => {
  const raw = { epilogue: 'raw' };
  const row = { ...raw, width: 3, kernel: [1, 2], pad: [0, 1, 0, 0] };

  it('convolve, reading the padding value outside the image', () => {
    const weights = Int8Array.of(1, 10, -1, 0);
    const layer = make.convLayer({
      ...row,
      inputChannels: 1,
      outputChannels: 2,
      weights,
      padValue: 7,
      inputRange: { min: 1, max: 3 },
    });
    expect(run(layer, [1, 2, 3])).toEqual([17, -7, 21, -1, 32, -2]);
    expect(accumulatorRanges(layer)).toEqual([
      { min: 0, max: 77 },
      { min: -7, max: 0 },
    ]);
  });

  it('keep groups apart', () => {
    const layer = make.convLayer({
      ...raw,
      inputChannels: 2,
      outputChannels: 4,
      groups: 2,
      weights: Int8Array.of(1, 2, 3, 4),
    });
    expect(run(layer, [1, 10])).toEqual([1, 2, 30, 40]);
  });

  it('add floats in index order', () => {
    const weights = Float32Array.of(1, 1, 1);
    const layer = make.convLayer({ ...raw, inputType: 'float32', inputChannels: 3, outputChannels: 1, weights });
    expect([run(layer, [2 ** 24, 1, 1]), run(layer, [1, 1, 2 ** 24])]).toEqual([[2 ** 24], [2 ** 24 + 2]]);
  });

  it('pool only the cells inside the image', () => {
    expect(run(make.extremumLayer({ ...row, channels: 1 }), [-5, -9, -2])).toEqual([-5, -5, -2]);
    expect(run(make.averageLayer({ ...row, channels: 1, zero: 1 }), [4, 6, 9])).toEqual([6, 8, 13]);
  });

  it('drop bits from each term of a sum', () => {
    const layer = make.sumLayer({ ...raw, loops: [2], multipliers: [[3], [1, -1]], dropBits: 1 });
    expect(run(layer, [1, 1], [1, 1])).toEqual([1, 0]);
  });

  it('transpose', () => {
    expect(run(make.mapLayer({ ...raw, loops: [2, 3], transpose: 'write' }), [1, 2, 3, 4, 5, 6])).toEqual([
      1, 4, 2, 5, 3, 6,
    ]);
    expect(run(make.copyLayer({ rows: 2, columns: 3, pattern: 'transpose' }), [1, 2, 3, 4, 5, 6])).toEqual([
      1, 4, 2, 5, 3, 6,
    ]);
  });

  it('give probabilities in units of 2^-30', () => {
    const layer = make.softmaxLayer({ ...raw, classes: 4, scale: Math.LN2, digits: 1 });
    expect(run(layer, [5, 4, 4, -100])).toEqual([2 ** 29, 2 ** 28, 2 ** 28, 0]);
  });
});

it('refuses inputs that do not match the ports', () => {
  const program = make.programOf([make.mapLayer({ loops: [2] })]);
  expect(() => interpret(program, [])).toThrow(QcError);
  expect(() => interpret(program, [tensor('int8', [3], [1, 2, 3])])).toThrow('takes 2 int8 values, not 3');
});
