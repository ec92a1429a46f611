/** Element-wise operators on two activations. */
import type { Value } from '../../graph/graph.ts';
import type { Binary } from '../../graph/operations.ts';
import { isFloat } from '../../graph/tensor.ts';
import { within } from '../../program/arithmetic.ts';
import type { Lowering } from '../context.ts';
import { periodOf, scaled } from '../steps.ts';
import { valueRange } from '../store.ts';
import { type View, withSteps } from '../view.ts';
import { lowerUnary } from './elementwise.ts';
import { lowerMinMax } from './min-max.ts';
import { lowerProduct } from './product.ts';
import { lowerSum } from './sum.ts';

/** Reciprocals share one grid of 24 bits, so the smallest keeps 12 of them at this ratio to the largest. */
const WIDEST_DIVISOR_RATIO = 2 ** 11;

export function lowerPair(cx: Lowering, { fn }: Binary, a: View, b: View, result: Value): View {
  switch (fn) {
    case 'add':
      return lowerSum(cx, [a, b], result);
    case 'sub':
      return lowerSum(cx, [a, withSteps(b, scaled([-1]))], result);
    case 'mul':
      return lowerProduct(cx, [a, b], result);
    case 'div':
      if (!isFloat(result.type)) cx.refuse('divides integers by an activation. Cast both to float first.');
      return lowerProduct(cx, [a, reciprocal(cx, b)], result);
    case 'min':
    case 'max':
      return lowerMinMax(cx, fn, [a, b], result);
    case 'pow':
    case 'prelu':
      return cx.refuse(`takes its ${fn === 'pow' ? 'exponent' : 'slope'} from an activation; qc needs a constant.`);
  }
}

/** Bytes are quickest through a table. On anything wider a table would interpolate, and a product is exact. */
export function lowerSquare(cx: Lowering, view: View, result: Value): View {
  const isBytes = view.source.kind === 'stored' && view.source.activation.type === 'int8';
  return isBytes && periodOf(view.steps) === 1
    ? lowerUnary(cx, { kind: 'unary', fn: 'power', alpha: 2 }, view)
    : lowerProduct(cx, [view, view], result);
}

function reciprocal(cx: Lowering, divisor: View): View {
  const range = valueRange(divisor);
  const ratio = Math.max(range.max / range.min, range.min / range.max);
  if (within(range, 0) || !(ratio <= WIDEST_DIVISOR_RATIO)) {
    cx.refuse(
      `divides by an activation that can come too close to zero: it spans ${range.min} to ${range.max}. ` +
        `Quantize the divisor and clip it to at least 1/${WIDEST_DIVISOR_RATIO} of its largest value.`,
    );
  }
  return lowerUnary(cx, { kind: 'unary', fn: 'reciprocal' }, divisor);
}
