import type { Expr } from './expression.ts';
import type { Block } from './routine.ts';

/** A loop over the whole batches, then the shorter rest, so that `count` is known at compile time in both. */
export function forEachBatch(
  code: Block,
  total: number,
  size: number,
  build: (code: Block, first: Expr, count: number) => void,
): void {
  const whole = total - (total % size);
  code.for('first', { to: whole, step: size }, (code, first) => build(code, first, size));
  code.for('first', { from: whole, to: total, step: size }, (code, first) => build(code, first, total - whole));
}
