/** The popcount kernel's counting routine, with its masks held in registers. */
import { popcountKernel } from '../../kernel/popcount/conv.ts';
import { countCommonBits, MASKS, WORDS_AT_ONCE } from '../../kernel/popcount/count.ts';
import type { Assembly } from '../../kernel/routine.ts';
import type { Register } from '../instructions.ts';
import { assembleV6m, type V6mAssembler } from './assembler.ts';

const [SPARE, ROW, BITS, BIT_MASK, PAIR_MASK] = ['r0', 'r1', 'r2', 'r3', 'r7'] as const;
const WORDS = ['r4', 'r5', 'r6'] as const;
const [NIBBLE_MASK, BYTE_ONES, FIRST_BITS, COUNT, NEXT_COUNT, LOOP_END] = [
  'r8',
  'r9',
  'r10',
  'r11',
  'r12',
  'lr',
] as const;
const SLOT_END = 0;
const WORDS_A_TURN = 2 * WORDS_AT_ONCE;

export const v6mPopcount = popcountKernel('v6m-popcount', (words, usualRows) => ({
  ...countCommonBits(words, usualRows),
  assembly: countAssembly(words, usualRows),
}));

function countAssembly(words: number, usualRows: number): Assembly {
  const turns = words >= 2 * WORDS_A_TURN ? Math.floor(words / WORDS_A_TURN) : 0;
  return assembleV6m({ slots: 1 }, (asm) => {
    asm.op('mov', NEXT_COUNT, 'r0');
    asm.op('mov', FIRST_BITS, BITS);
    asm.op('lsls', 'r3', 'r3', 2);
    asm.op('adds', 'r3', 'r3', 'r0');
    asm.store('r3', asm.slot(SLOT_END));
    loadMasks(asm);
    asm.doWhile(
      'ne',
      (args) => args[3] ?? usualRows,
      () => {
        asm.op('mov', BITS, FIRST_BITS);
        asm.constant(SPARE, 0);
        asm.op('mov', COUNT, SPARE);
        if (turns > 0) {
          asm.addConstant(SPARE, BITS, 4 * turns * WORDS_A_TURN);
          asm.op('mov', LOOP_END, SPARE);
          asm.doWhile('ne', turns, () => {
            countWords(asm, WORDS_A_TURN);
            asm.op('cmp', BITS, LOOP_END);
          });
        }
        countWords(asm, words - turns * WORDS_A_TURN);
        asm.op('mov', SPARE, NEXT_COUNT);
        asm.op('mov', WORDS[0], COUNT);
        asm.storeMultiple(SPARE, [WORDS[0]]);
        asm.op('mov', NEXT_COUNT, SPARE);
        asm.load(WORDS[0], asm.slot(SLOT_END));
        asm.op('cmp', SPARE, WORDS[0]);
      },
    );
  });
}

function loadMasks(asm: V6mAssembler): void {
  const ones = WORDS[0];
  const repeatByte = (target: Register, mask: number): void => {
    asm.constant(target, mask & 0xff);
    asm.multiply(target, ones);
  };
  asm.constant(ones, 0x01010101);
  asm.op('mov', BYTE_ONES, ones);
  repeatByte(BIT_MASK, MASKS.bits);
  repeatByte(PAIR_MASK, MASKS.pairs);
  repeatByte(SPARE, MASKS.nibbles);
  asm.op('mov', NIBBLE_MASK, SPARE);
}

function countWords(asm: V6mAssembler, count: number): void {
  const [sum, high] = WORDS;
  for (let start = 0; start < count; start += WORDS_AT_ONCE) {
    const words = WORDS.slice(0, count - start);
    asm.loadMultiple(ROW, words);
    for (const word of words) {
      asm.loadMultiple(BITS, [SPARE]);
      asm.op('ands', word, SPARE);
    }
    sumIntoNibbles(asm, words.length);
    asm.op('mov', SPARE, NIBBLE_MASK);
    addFields(asm, sum, 4, SPARE, high);
    asm.op('mov', SPARE, BYTE_ONES);
    asm.multiply(sum, SPARE);
    asm.op('lsrs', sum, sum, 24);
    asm.op('add', COUNT, sum);
  }
}

/** Adds neighbouring fields of `bits` bits. */
function addFields(asm: V6mAssembler, word: Register, bits: number, mask: Register, spare: Register): void {
  asm.op('lsrs', spare, word, bits);
  asm.op('ands', spare, mask);
  asm.op('ands', word, mask);
  asm.op('adds', word, word, spare);
}

/** Leaves in each nibble of the first word how many bits the words have set there. */
function sumIntoNibbles(asm: V6mAssembler, count: number): void {
  const [first, second, third] = WORDS;
  for (const [side, word] of WORDS.slice(0, Math.min(count, 2)).entries()) {
    asm.op('lsrs', SPARE, word, 1);
    asm.op('ands', SPARE, BIT_MASK);
    asm.op('subs', word, word, SPARE);
    if (count === WORDS_AT_ONCE) {
      if (side === 0) asm.op('movs', SPARE, third);
      else asm.op('lsrs', SPARE, third, 1);
      asm.op('ands', SPARE, BIT_MASK);
      asm.op('adds', word, word, SPARE);
    }
    addFields(asm, word, 2, PAIR_MASK, SPARE);
  }
  if (count > 1) asm.op('adds', first, first, second);
}
