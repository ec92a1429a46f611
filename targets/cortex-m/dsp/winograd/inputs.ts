/** Transforms the band along one axis, two channels at a time. */

import { upTo } from '../../../../compiler/lists.ts';
import { type Routine, readable, routine, writable } from '../../../kernel/routine.ts';
import { type Assembler, assemble } from '../../assembler.ts';
import { type Address, at, post, type Register } from '../../instructions.ts';
import { PATCH } from './geometry.ts';

const [SOURCE, TARGET, LINES, TURNS, SPARE] = ['r0', 'r1', 'r11', 'r12', 'lr'] as const;
const WORDS: readonly (readonly Register[])[] = [
  ['r2', 'r3', 'r4', 'r5'],
  ['r6', 'r7', 'r8', 'r9'],
];

export interface Lines {
  readonly count: number;
  /** Halfwords in each of a line's four cells: a multiple of four. */
  readonly cell: number;
  /** Cells from one line of the source to the next. In the target, lines follow one another. */
  readonly advance: number;
}

function transformWords(asm: Assembler, cell: number): void {
  const address = (base: Register, word: number, index: number): Address =>
    word === 0 && index === 0 ? post(base, 4 * WORDS.length) : at(base, 4 * word + 2 * cell * index);
  // Downwards, so that the last access moves its pointer on.
  const [words, indices] = [upTo(WORDS.length).reverse(), upTo(PATCH).reverse()];
  for (const word of words) for (const index of indices) asm.load(WORDS[word][index], address(SOURCE, word, index));
  for (const word of words) {
    const [a, b, c, d] = WORDS[word];
    asm.op('ssub16', a, a, c);
    asm.op('ssub16', d, d, b);
    asm.op('sadd16', SPARE, b, c);
    asm.op('ssub16', c, c, b);
    for (const index of indices) asm.store([a, SPARE, c, d][index], address(TARGET, word, index));
  }
}

/** Takes the source and the target, which may be the same if lines do not overlap. */
export function inputsRoutine({ count, cell, advance }: Lines): Routine {
  const [source, target] = [readable('source', 'int16'), writable('target', 'int16')];
  const assembly = assemble({}, (asm) =>
    asm.repeat(LINES, count, () => {
      asm.repeat(TURNS, cell / (2 * WORDS.length), () => transformWords(asm, cell));
      asm.addConstant(SOURCE, SOURCE, 2 * cell * (advance - 1));
      asm.addConstant(TARGET, TARGET, 2 * cell * (PATCH - 1));
    }),
  );
  return routine({ name: 'transform_inputs', parameters: [source, target], assembly }, (code) =>
    code.for('line', count, (code, line) =>
      code.for('index', cell, (code, index) => {
        const from = source.plus(line.mul(advance * cell).add(index));
        const to = target.plus(line.mul(PATCH * cell).add(index));
        const [a, b, c, d] = upTo(PATCH).map((position) => code.let('value', from.at(position * cell)));
        for (const [position, value] of [a.sub(c), b.add(c), c.sub(b), d.sub(b)].entries()) {
          code.store(to, position * cell, value);
        }
      }),
    ),
  );
}
