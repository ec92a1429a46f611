/** The routine that turns decoded pairs of bytes into halfwords of `(odd << shift) + even`, in place. */
import { type Routine, routine, scalarParameter, writable } from '../../../kernel/routine.ts';
import { assemble } from '../../assembler.ts';
import type { Register } from '../../instructions.ts';

const [WORDS, TURNS, ODD] = ['r0', 'r1', 'r12'] as const;
const LOADED: readonly Register[] = ['r2', 'r3', 'r4', 'r5', 'r6', 'r7', 'r8', 'r9'];

export const MERGE_TURN_WORDS = LOADED.length;

/** Takes the words, and a positive number of turns. */
export function mergeRoutine(shift: number): Routine {
  const [words, turns] = [writable('words', 'int32'), scalarParameter('turns')];
  const bitsThatStay = (0xffff >> shift) * 0x01000100;
  const assembly = assemble({ uses: LOADED }, (asm) =>
    asm.countDown(
      TURNS,
      (args) => args[1] ?? 1,
      () => {
        asm.loadMultiple(WORDS, LOADED, false);
        for (const word of LOADED) {
          asm.op('and', ODD, word, bitsThatStay);
          if (shift > 8) asm.op('lsl', ODD, ODD, shift - 8);
          asm.op('sxtab16', word, ODD, word);
        }
        asm.storeMultiple(WORDS, LOADED);
      },
    ),
  );
  return routine({ name: 'merge', parameters: [words, turns], assembly }, (code) =>
    code.for('pair', turns.mul(2 * MERGE_TURN_WORDS), (code, pair) => {
      const bytes = code.pointer('bytes', words.as('int8').plus(pair.mul(2)));
      code.store(words.as('int16'), pair, bytes.at(1).shl(shift).add(bytes.at(0)));
    }),
  );
}
