import type { Range } from '../../graph/tensor.ts';
import { type Epilogue, typeAfter, type ValueType } from '../../program/epilogue.ts';
import { rangeAfter } from '../../program/ranges.ts';

/** What an epilogue receives. There is one range for each channel. */
export interface Domain {
  readonly type: ValueType;
  readonly ranges: readonly Range[];
}

export function domainAfter({ type, ranges }: Domain, epilogue: Epilogue): Domain {
  return {
    type: typeAfter(epilogue, type),
    ranges: ranges.map((range, channel) => rangeAfter(epilogue, range, channel, type)),
  };
}

/** The least integer of the range from which on `holds` is true, or the one past its end. */
export function firstWhere(range: Range, holds: (x: number) => boolean): number {
  let [low, high] = [range.min, range.max + 1];
  while (low < high) {
    const middle = low + Math.floor((high - low) / 2);
    if (holds(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
