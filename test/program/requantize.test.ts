import { describe, expect, it } from 'vitest';
import { mulhi } from '../../compiler/program/arithmetic.ts';
import { atChannel } from '../../compiler/program/epilogue.ts';
import { applyEpilogue } from '../../compiler/program/interpret/epilogue.ts';
import { multiplyStage } from '../../compiler/program/requantize.ts';
import { Random, times } from '../support/layers/random.ts';

const range = { min: -500_000, max: 500_000 };

/** Fits the lines, and checks that the stage differs from them only on near-ties. */
function fit(lines, within = range) {
  const stage = multiplyStage(lines, [within]);
  expect(stage).toBeDefined();
  const random = new Random(3);
  const wrong = [];
  for (const [channel, { slope, intercept }] of lines.entries()) {
    const unsaturated = times(300, () => Math.round((random.real(-128, 128) - intercept) / slope));
    for (const x of [within.min, within.max, 0, ...unsaturated].filter((x) => x >= within.min && x <= within.max)) {
      const exact = slope * x + intercept;
      const error = Math.abs(applyEpilogue([stage], x, channel, 'int32') - exact);
      if (!(error <= 0.5 + 2 ** -13 + Math.abs(exact) * 2 ** -22)) wrong.push({ channel, x, error });
    }
  }
  expect(wrong).toEqual([]);
  return stage;
}

describe('multiplyStage', () => {
  it('writes x / 1024 + 3 as a multiplier of 2^26 and a shift of 4', () => {
    expect(fit([{ slope: 2 ** -10, intercept: 3 }])).toEqual({
      kind: 'multiply',
      bias: [3072],
      leftShift: 0,
      multiplier: [2 ** 26],
      addend: [8],
      shift: [4],
    });
  });

  const random = new Random(1);
  const int8Lines = (zeroPoint) =>
    times(32, () => random.real(0.0005, 0.004)).map((slope) => ({
      slope,
      intercept: Math.fround(slope * random.integer(-90_000, 90_000)) + zeroPoint,
    }));

  it.each([-128, 0, 37])('finds the zero point %i behind whole biases, and shares shift and addend', (zeroPoint) => {
    const stage = fit(int8Lines(zeroPoint));
    expect(stage.shift).toEqual([4]);
    expect(stage.addend).toEqual([(2 * zeroPoint + 1) * 8]);
    expect(Math.min(...stage.multiplier)).toBeGreaterThanOrEqual(2 ** 23);
  });

  it('keeps them shared beside dead channels', () => {
    const stage = fit([...int8Lines(-128), { slope: 1e-12, intercept: -77.3 }, { slope: 0, intercept: 12 }]);
    expect([stage.shift, stage.addend]).toEqual([[4], [-255 * 8]]);
  });

  it('gives channels their own shifts where one would cost precision', () => {
    const stage = fit([0.11, 0.00003].map((slope) => ({ slope, intercept: 0 })));
    expect(stage.shift).toEqual([2, 14]);
  });

  it('places fractional intercepts to 2^-16 of a step', () => {
    const lines = times(40, (i) => ({
      slope: random.real(0.01, 0.2) * (i % 2 ? 1 : -1),
      intercept: random.real(-50, 50),
    }));
    const stage = fit(lines);
    for (const [channel, { slope, intercept }] of lines.entries()) {
      const at = (field) => atChannel(stage[field], channel);
      const x = Math.round(-intercept / slope);
      const value = (((x + at('bias')) * at('multiplier')) / 2 ** 32 + at('addend')) / 2 ** at('shift');
      expect(Math.abs(value - (slope * x + intercept + 0.5))).toBeLessThanOrEqual(2 ** -16);
    }
  });

  it('shifts left only for slopes of a quarter and more', () => {
    const leftShifts = [0.2499, 0.25, 1, -3.7].map((slope) => fit([{ slope, intercept: 0.3 }]).leftShift);
    expect(leftShifts).toEqual([0, 1, 3, 4]);
  });

  it('follows lines of any slope', () => {
    for (let i = 0; i < 200; i++) {
      fit(
        times(3, () => ({ slope: random.pick([1, -1]) * 2 ** random.real(-34, 2), intercept: random.real(-300, 300) })),
      );
    }
  });

  it('refuses what would overflow', () => {
    expect(multiplyStage([{ slope: 0.7, intercept: 0 }], [{ min: 0, max: 2 ** 30 }])).toBeUndefined();
    expect(multiplyStage([{ slope: 1e-9, intercept: 0 }], [{ min: 0, max: 2 ** 31 }])).toBeUndefined();
    expect(multiplyStage([{ slope: Infinity, intercept: 0 }], [range])).toBeUndefined();
  });
});

it('mulhi equals the upper word of the exact product', () => {
  const random = new Random(2);
  const values = [-(2 ** 31), 2 ** 31 - 1, -1, 0, 1, ...times(40, () => random.integer(-(2 ** 31), 2 ** 31 - 1))];
  for (const a of values) {
    expect(values.map((b) => mulhi(a, b) + 0)).toEqual(values.map((b) => Number((BigInt(a) * BigInt(b)) >> 32n)));
  }
});

it.each([1 / 3, 1 / 96 + 3e-8, 151 / 1900])('places any intercept under the nearly rational slope %f', (slope) => {
  const line = { slope, intercept: -2.651060206465197 };
  const stage = multiplyStage([line], [{ min: -1200, max: 1200 }]);
  for (let x = -1200; x <= 1200; x++) {
    expect(applyEpilogue([stage], x, 0, 'int32')).toBe(Math.floor(slope * x + line.intercept + 0.5));
  }
});
