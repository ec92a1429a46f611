/** Bit planes against inputs of few levels: counts common bits a vector at a time. */
import { type Expr, literal, type Pointer } from '../../../kernel/expression.ts';
import { popcountKernel } from '../../../kernel/popcount/conv.ts';
import type { BitCounter } from '../../../kernel/popcount/count.ts';
import { type Block, readable, routine, scalarParameter, writable } from '../../../kernel/routine.ts';
import { i8x16, i16x8, i32x4, type Vector, v128 } from '../vector.ts';
import { laneTotals } from './lanes.ts';
import { VECTOR_WORDS } from './stream.ts';

/** Their counts fill one vector. */
const ROWS_AT_ONCE = 4;
/** A byte counts up to 8 bits of each, and must not overflow. */
const VECTORS_A_TURN = 8;

/** One to four words, with zeros behind them. */
function loadWords(from: Pointer, index: Expr, count: number): Vector {
  if (count >= VECTOR_WORDS) return v128.load(from, index);
  if (count === 1) return v128.load32_zero(from, index);
  const pair = v128.load64_zero(from, index);
  return count === 2 ? pair : v128.load32_lane(from, index.add(2), pair, 2);
}

function byWord(byteCounts: Vector): Vector {
  return i32x4.extadd_pairwise_i16x8_s(i16x8.extadd_pairwise_i8x16_u(byteCounts));
}

/** For each row, a vector whose lanes add up to its count. */
function countRows(code: Block, rows: readonly Pointer[], bits: Pointer, words: number): Vector[] {
  const totals = rows.map(() => code.let('total', v128.zero));
  const addWords = (code: Block, start: Expr, length: number): void => {
    for (const [index, row] of rows.entries()) {
      const counts = Array.from({ length: Math.ceil(length / VECTOR_WORDS) }, (_, vector) => {
        const [at, left] = [start.add(vector * VECTOR_WORDS), length - vector * VECTOR_WORDS];
        return i8x16.popcnt(v128.and(loadWords(row, at, left), loadWords(bits, at, left)));
      });
      code.set(totals[index], i32x4.add(totals[index], byWord(counts.reduce((sum, count) => i8x16.add(sum, count)))));
    }
  };
  const step = VECTORS_A_TURN * VECTOR_WORDS;
  const rest = words % step;
  code.for('word', { to: words - rest, step }, (code, word) => addWords(code, word, step));
  if (rest > 0) addWords(code, literal(words - rest), rest);
  return totals;
}

/** Rows of one or two words share a vector. */
function countShortRows(code: Block, rows: Pointer, bits: Pointer, words: number): Vector {
  const repeated = code.let('repeated', words === 1 ? v128.load32_splat(bits) : v128.load64_splat(bits));
  const [low, high] = Array.from({ length: words }, (_, vector) =>
    code.let('counts', byWord(i8x16.popcnt(v128.and(v128.load(rows, vector * VECTOR_WORDS), repeated)))),
  );
  return words === 1 ? low : i32x4.add(i32x4.shuffle(low, high, [0, 2, 4, 6]), i32x4.shuffle(low, high, [1, 3, 5, 7]));
}

const countCommonBits: BitCounter = (words, usualRows) => {
  const [counts, rows, bits] = [writable('counts', 'uint32'), readable('rows', 'uint32'), readable('bits', 'uint32')];
  const rowCount = scalarParameter('row_count');
  return routine({ name: 'count_common_bits', parameters: [counts, rows, bits, rowCount] }, (code) => {
    const whole = code.let('whole', rowCount.and(-ROWS_AT_ONCE));
    code.for('index', { to: whole, step: ROWS_AT_ONCE, turns: usualRows / ROWS_AT_ONCE }, (code, index) => {
      const first = code.pointer('first', rows.plus(index.mul(words)));
      const four = Array.from({ length: ROWS_AT_ONCE }, (_, row) => first.plus(row * words));
      const found =
        words <= 2 ? countShortRows(code, first, bits, words) : laneTotals(code, countRows(code, four, bits, words));
      v128.store(code, counts, index, found);
    });
    code.for('index', { from: whole, to: rowCount, turns: 0 }, (code, index) => {
      const [total] = countRows(code, [code.pointer('row', rows.plus(index.mul(words)))], bits, words);
      v128.store32_lane(code, counts, index, laneTotals(code, [total, total, total, total]), 0);
    });
  });
};

export const simdPopcount = popcountKernel('simd-popcount', countCommonBits);
