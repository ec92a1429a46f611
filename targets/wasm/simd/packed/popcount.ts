/**
 * Bit planes against inputs of few levels. It counts with `i64.popcnt`, which x64 has as one instruction, whereas
 * `i8x16.popcnt` becomes two table look-ups and leaves lanes to add up.
 */
import { type Expr, literal, type Pointer } from '../../../kernel/expression.ts';
import { popcountKernel } from '../../../kernel/popcount/conv.ts';
import type { BitCounter } from '../../../kernel/popcount/count.ts';
import { readable, routine, scalarParameter, writable } from '../../../kernel/routine.ts';
import { instruction } from '../vector.ts';

/** Pairs of words in an unrolled turn. A shorter row's input is loaded once for all rows. */
const PAIRS_A_TURN = 16;

/** Instructions, like the loads, since the cost model prices 64-bit arithmetic as a 32-bit core does it. */
function wide(name: 'and' | 'add' | 'popcnt', ...operands: readonly Expr[]): Expr {
  return instruction(`i64.${name}`, operands, [], 'i64');
}

function pairsAt(words: Pointer, first: Expr, count: number): Expr[] {
  return Array.from({ length: count }, (_, pair) =>
    instruction('i64.load', [words.as('int64').plus(first.add(pair))], [], 'i64'),
  );
}

function commonBits(row: readonly Expr[], bits: readonly Expr[]): Expr {
  const counts = row.map((pair, index) => wide('popcnt', wide('and', pair, bits[index])));
  return counts.reduce((sum, count) => wide('add', sum, count)).to('u32');
}

const countCommonBits: BitCounter = (words, usualRows) => {
  const [counts, rows, bits] = [writable('counts', 'uint32'), readable('rows', 'uint32'), readable('bits', 'uint32')];
  const rowCount = scalarParameter('row_count');
  const rest = (words >> 1) % PAIRS_A_TURN;
  const looped = (words >> 1) - rest;
  return routine({ name: 'count_common_bits', parameters: [counts, rows, bits, rowCount] }, (code) => {
    const held = pairsAt(bits, literal(looped), rest).map((pair) => code.let('held', pair));
    code.for('index', { to: rowCount, turns: usualRows }, (code, index) => {
      const count = code.let(
        'count',
        rest > 0 ? commonBits(pairsAt(rows, literal(looped), rest), held) : literal(0, 'u32'),
      );
      code.for('pair', { to: looped, step: PAIRS_A_TURN }, (code, pair) =>
        code.increase(count, commonBits(pairsAt(rows, pair, PAIRS_A_TURN), pairsAt(bits, pair, PAIRS_A_TURN))),
      );
      if (words % 2 > 0) {
        code.increase(count, instruction('i32.popcnt', [rows.at(words - 1).and(bits.at(words - 1))], [], 'u32'));
      }
      code.store(counts, index, count);
      code.advance(rows, words);
    });
  });
};

export const simdPopcount = popcountKernel('simd-popcount', countCommonBits);
