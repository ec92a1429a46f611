/**
 * A negative factor behind a MaxPool, such as a BatchNorm's gamma, makes the largest element the smallest code.
 * Mirroring those channels' codes before the pool, and again after it, lets the pool run on codes all the same.
 */
import type { GraphBuilder } from '../graph/builder.ts';
import { evaluate } from '../graph/evaluate/index.ts';
import type { Node, Value } from '../graph/graph.ts';
import { isFloat, type Range, scalar, type Tensor, tensor } from '../graph/tensor.ts';
import { neverFalls } from './pointwise.ts';

/** -1 where the steps reverse the order of elements and 1 where they keep it, if they do nothing else. */
export function directionsOf(steps: readonly Node[]): Tensor | undefined {
  let directions = scalar(1);
  for (const { op, inputs } of steps.filter((step) => !neverFalls(step))) {
    if (op.kind !== 'binary' || !isFloat(inputs[0].type)) return undefined;
    const factor = op.fn === 'mul' ? (inputs[0].constant ?? inputs[1].constant) : op.fn === 'div' && inputs[1].constant;
    if (!factor) return undefined;
    const signs = tensor(
      'float32',
      factor.shape,
      Array.from(factor.data, (value) => (value < 0 ? -1 : 1)),
    );
    directions = evaluate({ kind: 'binary', fn: 'mul' }, [directions, signs]);
  }
  return directions;
}

/** The codes that a quantizer yields, if float32 holds their sums exactly. */
export function mirrorableCodes({ op }: Node): Range | undefined {
  if (op.kind === 'threshold') return { min: 0, max: op.thresholds.shape[1] };
  return op.kind === 'quantize' && Math.max(-op.min, op.max) <= 2 ** 16 ? { min: op.min, max: op.max } : undefined;
}

/** `min + max - code` where the direction is -1. */
export function mirror(builder: GraphBuilder, { origin }: Node, codes: Value, directions: Tensor, range: Range): Value {
  const zeroPoint = { ...directions, data: directions.data.map((sign) => (sign < 0 ? range.min + range.max : 0)) };
  const mirrored = builder.add({ kind: 'dequantize', scale: directions, zeroPoint }, [codes], origin);
  const asTheyAre = { scale: scalar(1), offset: scalar(0), zeroPoint: scalar(0), rounding: 'half-even' } as const;
  return builder.add({ kind: 'quantize', ...asTheyAre, ...range, type: codes.type }, [mirrored], origin);
}
