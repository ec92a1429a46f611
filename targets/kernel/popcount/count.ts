/** The one routine of the popcount kernel that depends on the instruction set. */
import { type Expr, literal } from '../expression.ts';
import { type Block, type Routine, readable, routine, scalarParameter, writable } from '../routine.ts';

/**
 * Makes `count(counts, rows, bits, row_count)`: for each of one or more consecutive rows of `words` words, how many
 * set bits it has in common with `bits`. `usualRows` is for the cost model, where a call's row count is not known.
 */
export type BitCounter = (words: number, usualRows: number) => Routine;

/** Three words share each step of a count, since a 2-bit field holds a sum of three bits. */
export const WORDS_AT_ONCE = 3;
export const MASKS = { bits: 0x55555555, pairs: 0x33333333, nibbles: 0x0f0f0f0f } as const;

export const countCommonBits: BitCounter = (words, usualRows) => {
  const [counts, rows, bits] = [writable('counts', 'uint32'), readable('rows', 'uint32'), readable('bits', 'uint32')];
  const rowCount = scalarParameter('row_count');
  const header = {
    name: 'count_common_bits',
    comment: `Counts the set bits that each row of ${words} words shares with the given bits.`,
    parameters: [counts, rows, bits, rowCount],
  };
  const rest = words % WORDS_AT_ONCE;
  return routine(header, (code) => {
    code.for('index', { to: rowCount, turns: usualRows }, (code, index) => {
      const row = code.pointer('row', rows.plus(index.mul(words)));
      const count = code.let('count', literal(0, 'u32'));
      const addWords = (code: Block, start: Expr, length: number): void => {
        const common = Array.from({ length }, (_, i) =>
          code.let('common', row.at(start.add(i)).and(bits.at(start.add(i)))),
        );
        code.increase(count, popcount(code, common));
      };
      code.for('word', { to: words - rest, step: WORDS_AT_ONCE }, (code, word) => addWords(code, word, WORDS_AT_ONCE));
      if (rest > 0) addWords(code, literal(words - rest), rest);
      code.store(counts, index, count);
    });
  });
};

/** Of one to three words. The third's even bits join the first's 2-bit sums, and its odd bits the second's. */
function popcount(code: Block, words: readonly Expr[]): Expr {
  const third = words.at(2);
  const pairs = words.slice(0, 2).map((word, side) => {
    const own = word.sub(word.shr(1).and(MASKS.bits));
    return code.let('pairs', third ? own.add(third.shr(side).and(MASKS.bits)) : own);
  });
  const halves = pairs.map((pair) => pair.and(MASKS.pairs).add(pair.shr(2).and(MASKS.pairs)));
  const nibbles = code.let(
    'nibbles',
    halves.reduce((sum, half) => sum.add(half)),
  );
  return nibbles.and(MASKS.nibbles).add(nibbles.shr(4).and(MASKS.nibbles)).mul(0x01010101).shr(24);
}
