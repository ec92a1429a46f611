import type { Expr, Pointer } from '../../kernel/expression.ts';
import { Block, type Statement } from '../../kernel/routine.ts';
import { VECTOR_BYTES, v128 } from '../simd/vector.ts';

const MOVES_A_TURN = 4;
const SCALAR_MOVES = [
  [8, 'int64'],
  [4, 'int32'],
  [2, 'int16'],
  [1, 'int8'],
] as const;

/** A copy as ascending loads and stores. `memory.copy` is a call out of the module, and most copies are short. */
export function expandCopy({ to, from, bytes }: Extract<Statement, { kind: 'copy' }>, simd: boolean): Statement[] {
  const code = new Block();
  const [target, source] = [code.pointer('to', to.as('int8')), code.pointer('from', from.as('int8'))];
  const turnBytes = MOVES_A_TURN * (simd ? VECTOR_BYTES : 8);
  const looped = bytes - (bytes % turnBytes);
  const moveAt = (code: Block, start: Expr | number, count: number): void =>
    move(code, target.plus(start), source.plus(start), count, simd);
  code.for('byte', { to: looped, step: turnBytes }, (code, byte) => moveAt(code, byte, turnBytes));
  moveAt(code, looped, bytes - looped);
  return code.statements;
}

function move(code: Block, to: Pointer, from: Pointer, bytes: number, simd: boolean): void {
  let done = 0;
  for (; simd && done + VECTOR_BYTES <= bytes; done += VECTOR_BYTES) v128.store(code, to, done, v128.load(from, done));
  for (const [width, element] of SCALAR_MOVES) {
    for (; done + width <= bytes; done += width) {
      code.store(to.plus(done).as(element), 0, from.plus(done).as(element).at(0));
    }
  }
}
