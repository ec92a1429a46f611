/** Splits a whole input into bit planes, each a stream of one bit a value, lowest bit first. */
import type { InputPlanes } from '../../../compiler/encodings/input-planes.ts';
import type { ElementType } from '../../../compiler/graph/tensor.ts';
import { narrowTable } from '../constants.ts';
import { type Expr, literal } from '../expression.ts';
import { type Routine, readable, routine, scalarParameter, writable } from '../routine.ts';

const UNROLL = 8;

export function wordsFor(bits: number): number {
  return Math.ceil(bits / 32);
}

/** `split(plane, input, length, digit)` writes one plane, with zeros to the end of its last word. */
export function splitRoutine({ first, coefficients, codes, shift }: InputPlanes, element: ElementType): Routine {
  const [plane, input] = [writable('plane', 'uint32'), readable('input', element)];
  const [length, digit] = [scalarParameter('length'), scalarParameter('digit')];
  const codeTable = narrowTable('codes', codes);
  const bitOf = (value: Expr): Expr => {
    const offset = value.sub(first);
    return (shift === undefined ? codeTable.at(offset).shr(digit) : offset.shr(digit.add(shift))).and(1).to('u32');
  };
  const staggered = (terms: readonly Expr[]): Expr => terms.reduce((sum, term, i) => sum.add(term.shl(i)));
  // With two levels the bit is linear in the value, so the values can be summed as they are.
  const bitsOf = (values: readonly Expr[]): Expr =>
    coefficients.length === 1 && shift !== undefined
      ? staggered(values.map((value) => value.to('u32')))
          .sub((first * (2 ** values.length - 1)) >>> 0)
          .shr(shift)
      : staggered(values.map(bitOf));

  const header = {
    name: 'split_plane',
    comment: 'Collects one bit of the code of every input.',
    parameters: [plane, input, length, digit],
  };
  return routine(header, (code) => {
    code.for('start', { to: length, step: 32 }, (code, start) => {
      const values = code.pointer('values', input.plus(start));
      const count = code.let('count', length.sub(start).min(32));
      const whole = code.let('whole', count.and(-UNROLL));
      const word = code.let('word', literal(0, 'u32'));
      code.for('i', { to: whole, step: UNROLL, turns: 32 / UNROLL }, (code, i) => {
        const run = code.pointer('run', values.plus(i));
        code.set(word, word.or(bitsOf(Array.from({ length: UNROLL }, (_, k) => run.at(k))).shl(i)));
      });
      code.for('i', { from: whole, to: count, turns: 0 }, (code, i) => {
        code.set(word, word.or(bitsOf([values.at(i)]).shl(i)));
      });
      code.store(plane, start.shr(5), word);
    });
  });
}
