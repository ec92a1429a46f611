/** One channel's requantization, with its constants on the stack. */
import { atChannel } from '../../../../compiler/program/epilogue.ts';
import type { Requantization } from '../../../kernel/requantization.ts';
import type { Register } from '../../instructions.ts';
import type { V6mAssembler } from '../assembler.ts';
import { loadChannelWord } from '../channel-constants.ts';
import { clampV6m, requantizeV6m, type V6mRequantizeSite, v6mWordsPerChannel } from '../requantize.ts';

/** The frame starts with `v6mChannelWords`, and then the multiplier's halves. */
const SLOT = { multiplier: 0, addend: 1, shift: 2, lowerHalf: 3, upperHalf: 4 };
export const SCALING_SLOTS = 5;
const HALF = 16;
const LIKELIHOOD = { positive: 0.6, small: 0.95 };

/** Whether every value up to zero gives the lowest output, as under a ReLU. */
function isRectified({ product, multiplier, addend, shift, leftShift, min }: Requantization): boolean {
  if (product !== 'high' || leftShift >= HALF || multiplier.some((factor) => factor < 0)) return false;
  const channels = Array.from({ length: Math.max(addend.length, shift.length) }, (_, channel) => channel);
  return channels.every((channel) => atChannel(addend, channel) >> atChannel(shift, channel) <= min);
}

export function stashScaling(
  asm: V6mAssembler,
  stage: Requantization,
  record: Register,
  [word, half]: readonly Register[],
): void {
  for (let index = 0; index < v6mWordsPerChannel(stage); index++) {
    loadChannelWord(asm, stage, word, record, index);
    asm.store(word, asm.slot(index));
    if (index !== SLOT.multiplier || !isRectified(stage)) continue;
    asm.op('uxth', half, word);
    asm.store(half, asm.slot(SLOT.lowerHalf));
    asm.op('lsrs', half, word, HALF);
    asm.store(half, asm.slot(SLOT.upperHalf));
  }
}

/** Under a ReLU most values need no product, or fit 16 bits and need half of one. */
export function scale(
  asm: V6mAssembler,
  stage: Requantization,
  value: Register,
  temporaries: V6mRequantizeSite['temporaries'],
): void {
  const anyValue = (): void =>
    requantizeV6m(asm, stage, value, {
      temporaries,
      loadWord: (register, index) => asm.load(register, asm.slot(index)),
    });
  if (!isRectified(stage)) {
    anyValue();
    return;
  }
  const positive = (): void => {
    asm.op('lsrs', temporaries[0], value, HALF);
    asm.ifElse('eq', LIKELIHOOD.small, () => scaleSmall(asm, stage, value, temporaries), anyValue);
  };
  asm.op('cmp', value, 0);
  asm.ifElse('gt', LIKELIHOOD.positive, positive, () => asm.constant(value, stage.min));
}

function scaleSmall(
  asm: V6mAssembler,
  stage: Requantization,
  value: Register,
  [lower, word]: readonly Register[],
): void {
  asm.load(lower, asm.slot(SLOT.lowerHalf));
  asm.multiply(lower, value);
  asm.op('lsrs', lower, lower, HALF);
  asm.load(word, asm.slot(SLOT.upperHalf));
  asm.multiply(value, word);
  asm.op('adds', value, value, lower);
  asm.op('lsrs', value, value, HALF - stage.leftShift);
  asm.load(word, asm.slot(SLOT.addend));
  asm.op('adds', value, value, word);
  if (stage.shift.length > 1) {
    asm.load(word, asm.slot(SLOT.shift));
    asm.op('asrs', value, value, word);
  } else if (stage.shift[0] > 0) asm.op('asrs', value, value, stage.shift[0]);
  clampV6m(asm, stage, value, word);
}
