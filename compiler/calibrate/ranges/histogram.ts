import { type Range, rangeOf } from '../../graph/tensor.ts';

const BINS = 4096;

/** Counts the magnitudes of any number of values in fixed memory. Zeros are left out: every grid holds them exactly. */
export class Histogram {
  readonly counts = new Float64Array(BINS);
  /** A power of two, which doubles until the largest magnitude fits. */
  binWidth = 2 ** -140;
  /** Of the signed values, and always around zero. */
  range: Range = { min: 0, max: 0 };

  get largest(): number {
    return Math.max(-this.range.min, this.range.max);
  }

  /** The values must be finite. */
  add(values: ArrayLike<number>): void {
    const { min, max } = rangeOf(values);
    this.range = { min: Math.min(min, this.range.min), max: Math.max(max, this.range.max) };
    while (this.largest >= this.binWidth * BINS) this.mergeBins();
    const { counts, binWidth } = this;
    for (let i = 0; i < values.length; i++) if (values[i] !== 0) counts[Math.floor(Math.abs(values[i]) / binWidth)]++;
  }

  /** The magnitude that stands for each bin: its middle, but in the last bin in use the largest seen. */
  magnitudes(): Float64Array {
    const { binWidth, largest } = this;
    return this.counts.map((_, bin) => ((bin + 1) * binWidth > largest ? largest : (bin + 0.5) * binWidth));
  }

  private mergeBins(): void {
    const { counts } = this;
    for (let bin = 0; bin < BINS / 2; bin++) counts[bin] = counts[2 * bin] + counts[2 * bin + 1];
    counts.fill(0, BINS / 2);
    this.binWidth *= 2;
  }
}
