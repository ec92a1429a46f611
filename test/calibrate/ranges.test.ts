import { describe, expect, it } from 'vitest';
import { asymmetricGrid, powerOfTwoGrid } from '../../compiler/calibrate/grid.ts';
import { Histogram } from '../../compiler/calibrate/ranges/histogram.ts';
import { chooseRange } from '../../compiler/calibrate/ranges/index.ts';
import { octavThreshold } from '../../compiler/calibrate/ranges/octav.ts';
import { spreadSamples } from '../../compiler/calibrate/samples.ts';

/** The quantiles of a unit Laplace distribution. */
const LAPLACE = Array.from({ length: 200_000 }, (_, i) => (i % 2 ? 1 : -1) * Math.log((i + 0.5) / 200_000));

function histogramOf(...parts) {
  const histogram = new Histogram();
  for (const part of parts) histogram.add(part);
  return histogram;
}

describe('ranges', () => {
  it('counts alike in whatever order the values come', () => {
    expect(histogramOf([0, 0.001], LAPLACE).counts).toEqual(histogramOf(LAPLACE, [0.001]).counts);
  });

  it("reaches OCTAV's fixed points", () => {
    expect(octavThreshold([0, 0.1, -0.2, 0.3, -0.4, 0.5, -1, 4], 2)).toBeCloseTo(32 / 9, 6);
    expect(octavThreshold(LAPLACE, 8)).toBeCloseTo(5.0341, 2);
    expect(octavThreshold([1, -1, 1, -1], 2)).toBe(1);
    expect(octavThreshold([0, 0], 2)).toBe(0);
  });

  it('clips a long tail by kl-j and octav, but not by min-max', () => {
    const histogram = histogramOf(LAPLACE);
    expect(chooseRange(histogram, 'min-max', 4)).toEqual(histogram.range);
    for (const method of ['kl-j', 'octav'] as const) {
      const { max } = chooseRange(histogram, method, 4);
      expect(max).toBeGreaterThan(3);
      expect(max).toBeLessThan(9);
    }
  });

  it('is not drawn in by one value that repeats', () => {
    expect(chooseRange(histogramOf(LAPLACE, new Array(500_000).fill(0.3)), 'kl-j', 8).max).toBeGreaterThan(6);
  });

  it('makes grids that hold zero', () => {
    expect(asymmetricGrid({ min: -1, max: 2 }, 2)).toMatchObject({ scale: 1, zeroPoint: -1, min: -2, max: 1 });
    expect(powerOfTwoGrid({ min: -0.7, max: 1 }, 3)).toMatchObject({ scale: 0.25, zeroPoint: 0, min: -4, max: 3 });
    expect(powerOfTwoGrid({ min: 0, max: 6 }, 8)).toMatchObject({ scale: 1 / 32, type: 'uint8' });
  });

  it('subsamples classes evenly, even where they cycle', () => {
    const picked = spreadSamples(Array.from({ length: 1000 }, (_, i) => i % 10) as never, 100);
    expect(picked).toHaveLength(100);
    expect(new Set(picked).size).toBe(10);
  });
});
