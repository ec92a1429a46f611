import { describe, expect, it } from 'vitest';
import { missedLimits } from '../../api/comparison.ts';

const output = (relativeError: number) => [{ output: 'y', relativeError, shareEqual: 0.5 }];
const classes = (agreement: number, accuracy = 0.9) => ({ agreement, accuracy, expectedAccuracy: 0.9 });

describe("verify's limits", () => {
  it('bound the relative error, and take NaN as a miss', () => {
    expect(missedLimits(output(0.04), undefined, 0)).toEqual([]);
    expect(missedLimits(output(0.041), undefined, 0)).toHaveLength(1);
    expect(missedLimits(output(Number.NaN), undefined, 0)).toHaveLength(1);
  });

  it('ask more of the classes on a large set', () => {
    expect(missedLimits([], classes(0.95), 100)).toEqual([]);
    expect(missedLimits([], classes(0.92), 100)).toEqual([expect.stringContaining('below 93.0%')]);
    expect(missedLimits([], classes(0.95), 500)).toEqual([expect.stringContaining('below 99.0%')]);
    expect(missedLimits([], classes(0.99, 0.895), 1000)).toEqual([]);
    expect(missedLimits([], classes(0.99, 0.894), 1000)).toEqual([expect.stringContaining('Accuracy')]);
  });
});
