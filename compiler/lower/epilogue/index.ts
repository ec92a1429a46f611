/** Chooses the stages that take accumulators through real-valued steps to codes or floats. */
import type { Range } from '../../graph/tensor.ts';
import { type Epilogue, perChannel, type ValueType } from '../../program/epilogue.ts';
import { clamp } from '../../rounding.ts';
import { at, times } from '../periodic.ts';
import { applySteps, direction, isStraight, linesOf, periodOf, type Step } from '../steps.ts';
import type { Codes } from './codes.ts';
import { floatStages, floatToCodes, integerToFloat } from './float.ts';
import { rescale } from './rescale.ts';

/** What an epilogue receives. There is one range for each channel. */
export interface Domain {
  readonly type: ValueType;
  readonly ranges: readonly Range[];
}

export function toFloats(domain: Domain, steps: readonly Step[]): Epilogue {
  return (domain.type === 'float32' ? floatStages : integerToFloat)(steps, domain.ranges.length);
}

export function toCodes(domain: Domain, steps: readonly Step[], codes: Codes): Epilogue {
  const { type, ranges } = domain;
  if (type === 'float32') return floatToCodes(steps, codes, ranges.length);
  if (steps.every(isStraight)) return rescale(linesOf(steps, ranges.length), ranges, codes, type);
  return splitAtLeak(domain, steps, codes);
}

/** Each side of a leak is a line of its own, so the whole still rounds once. */
function splitAtLeak(domain: Domain, steps: readonly Step[], codes: Codes): Epilogue {
  const position = steps.findIndex((step) => !isStraight(step));
  const [before, leak, after] = [steps.slice(0, position), steps[position], steps.slice(position + 1)];
  const { ranges } = domain;
  const rises = (channel: number): boolean => direction(before, channel) > 0;
  const pivots = ranges.map((range, c) => firstWhere(range, (x) => applySteps(before, x, c) >= 0 === rises(c)));
  const side = (above: boolean): Epilogue => {
    const period = periodOf([...before, leak]);
    const factor = times(period, (c) => (rises(c) === above ? 1 : at(leak.operand, c)));
    return toCodes(domain, [...before, { fn: 'mul', operand: factor }, ...after], codes);
  };
  return [{ kind: 'branch', pivot: perChannel(pivots), below: side(false), above: side(true) }];
}

/** The least integer of the range from which on `holds` is true, or the one past its end. */
export function firstWhere(range: Range, holds: (x: number) => boolean): number {
  let [low, high] = [range.min, range.max + 1];
  while (low < high) {
    const middle = clamp(Math.floor((low + high) / 2), low, high - 1);
    if (holds(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
