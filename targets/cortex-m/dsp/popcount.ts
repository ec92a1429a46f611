/** The popcount kernel's counting routine, with USADA8 to sum bytes. */
import { popcountKernel } from '../../kernel/popcount/conv.ts';
import { countCommonBits, MASKS, WORDS_AT_ONCE } from '../../kernel/popcount/count.ts';
import type { Assembly } from '../../kernel/routine.ts';
import { type Assembler, assemble } from '../assembler.ts';
import { at, post } from '../instructions.ts';

const [COUNTS, ROW, BITS, ROW_COUNT] = ['r0', 'r1', 'r2', 'r3'] as const;
const WORDS = ['r4', 'r5', 'r6'] as const;
const SPARES = ['r0', 'r3', 'r7'] as const;
const [BIT_MASK, PAIR_MASK, ZERO, COUNT, TURNS, NEXT_COUNT] = ['r8', 'r9', 'r10', 'r11', 'r12', 'lr'] as const;
const SLOT_END = 0;
/** Rows up to this long run without a loop. */
const LONGEST_UNROLLED = 18;
const WORDS_A_TURN = 9;

export const dspPopcount = popcountKernel('dsp-popcount', (words, usualRows) => ({
  ...countCommonBits(words, usualRows),
  assembly: countAssembly(words, usualRows),
}));

function countAssembly(words: number, usualRows: number): Assembly {
  const turns = words > LONGEST_UNROLLED ? Math.floor(words / WORDS_A_TURN) : 0;
  const rest = words - turns * WORDS_A_TURN;
  return assemble({ slots: 1 }, (asm) => {
    asm.op('mov', NEXT_COUNT, COUNTS);
    asm.op('add', TURNS, COUNTS, ROW_COUNT, 'lsl #2');
    if (turns > 0) asm.store(TURNS, asm.slot(SLOT_END));
    asm.constant(BIT_MASK, MASKS.bits);
    asm.constant(PAIR_MASK, MASKS.pairs);
    asm.constant(ZERO, 0);
    asm.doWhile(
      'ne',
      (args) => args[3] ?? usualRows,
      () => {
        asm.constant(COUNT, 0);
        asm.repeat(TURNS, turns, () => {
          countWords(asm, WORDS_A_TURN);
          for (const pointer of [ROW, BITS]) asm.addConstant(pointer, pointer, 4 * WORDS_A_TURN);
        });
        countWords(asm, rest);
        asm.addConstant(ROW, ROW, 4 * rest);
        asm.addConstant(BITS, BITS, -4 * turns * WORDS_A_TURN);
        if (turns > 0) asm.load(TURNS, asm.slot(SLOT_END));
        asm.store(COUNT, post(NEXT_COUNT, 4));
        asm.op('cmp', NEXT_COUNT, TURNS);
      },
    );
  });
}

function countWords(asm: Assembler, count: number): void {
  for (let start = 0; start < count; start += WORDS_AT_ONCE) {
    const words = WORDS.slice(0, count - start);
    for (const [i, word] of words.entries()) {
      asm.load(word, at(ROW, 4 * (start + i)));
      asm.load(SPARES[i], at(BITS, 4 * (start + i)));
    }
    for (const [i, word] of words.entries()) asm.op('ands', word, word, SPARES[i]);
    sumIntoNibbles(asm, words.length);
    const [[nibbles], [high]] = [WORDS, SPARES];
    asm.op('bic', high, nibbles, MASKS.nibbles);
    asm.op('subs', nibbles, nibbles, high);
    asm.op('add', nibbles, nibbles, high, 'lsr #4');
    asm.op('usada8', COUNT, nibbles, ZERO, COUNT);
  }
}

/** Leaves in each nibble of the first word how many bits the words have set there. */
function sumIntoNibbles(asm: Assembler, count: number): void {
  const [first, second, third] = WORDS;
  const [high, otherHigh] = SPARES;
  for (const [side, word] of WORDS.slice(0, Math.min(count, 2)).entries()) {
    const spare = SPARES[side];
    asm.op('and', spare, BIT_MASK, word, 'lsr #1');
    asm.op('subs', word, word, spare);
    if (count === WORDS_AT_ONCE) {
      if (side === 0) asm.op('and', spare, BIT_MASK, third);
      else asm.op('and', spare, BIT_MASK, third, 'lsr #1');
      asm.op('adds', word, word, spare);
    }
    asm.op('and', spare, PAIR_MASK, word, 'lsr #2');
  }
  if (count > 1) {
    asm.op('adds', first, first, second);
    asm.op('adds', high, high, otherHigh);
  }
  // A nibble is low + 4 * high, and should be low + high.
  asm.op('adds', first, first, high);
  asm.op('sub', first, first, high, 'lsl #2');
}
