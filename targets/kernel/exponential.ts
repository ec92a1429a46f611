/** The float32 exponential of compiler/program/exponential.ts, without a maths library. */
import { EXP_LIMIT, EXP_SERIES, LN2_PARTS, LOG2_E } from '../../compiler/program/exponential.ts';
import { narrowTable } from './constants.ts';
import { type Expr, literal } from './expression.ts';
import { roundedFloat } from './rounding.ts';
import type { Block } from './routine.ts';

const EXPONENT_BIAS = 128;

export function prepareExponential(fn: 'exp' | 'sigmoid'): (code: Block, x: Expr) => Expr {
  const powers = (name: string, exponentOf: (digit: number) => number): ReturnType<typeof narrowTable> =>
    narrowTable(
      name,
      Array.from({ length: 16 }, (_, digit) => 2 ** exponentOf(digit)),
      'f32',
    );
  // The bias is split between the two tables so that neither holds a subnormal number.
  const [high, low] = [powers('high_powers', (digit) => 16 * digit - 120), powers('low_powers', (digit) => digit - 8)];
  const exponential = (code: Block, x: Expr): Expr => {
    const bounded = code.let('bounded', code.named('argument', x).max(-EXP_LIMIT).min(EXP_LIMIT));
    const exponent = code.let('exponent', roundedFloat(code, bounded.mul(LOG2_E), 'half-even', EXPONENT_BIAS));
    const rest = code.let(
      'rest',
      LN2_PARTS.reduce((left, part) => left.sub(exponent.to('f32').mul(part)), bounded),
    );
    const series = code.let('series', literal(EXP_SERIES[0], 'f32'));
    for (const coefficient of EXP_SERIES.slice(1)) code.set(series, series.mul(rest).add(coefficient));
    const biased = exponent.add(EXPONENT_BIAS);
    return series.mul(low.at(biased.and(15))).mul(high.at(biased.shr(4)));
  };
  return fn === 'exp' ? exponential : (code, x) => literal(1, 'f32').div(exponential(code, x.mul(-1)).add(1));
}
