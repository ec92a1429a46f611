/** What the nodes just before a value say of its range. */
import type { GraphBuilder } from '../graph/builder.ts';
import type { Node, Value } from '../graph/graph.ts';
import type { Select } from '../graph/operations.ts';
import { ELEMENT_TYPES, type Range, rangeOf } from '../graph/tensor.ts';
import { HORIZON, isUniform, mapValues } from './pointwise.ts';

const MAX_CODES = 2 ** 16;

export function fills({ indices }: Select): boolean {
  return indices.some((positions) => positions.includes(-1));
}

export function boundsOf(builder: GraphBuilder, value: Value, reach = HORIZON): Range {
  const node = builder.producer(value);
  const { min, max } = ELEMENT_TYPES[value.type];
  if (!node || reach === 0) return { min, max };
  const { op } = node;
  if (op.kind === 'quantize') return { min: op.min, max: op.max };
  const ends = (): number[] => {
    const before = boundsOf(builder, node.inputs[0], reach - 1);
    return [before.min, before.max];
  };
  if (op.kind === 'select') return rangeOf(fills(op) ? [...ends(), op.fill] : ends());
  if (op.kind === 'reshape' || op.kind === 'transpose' || (op.kind === 'pool' && op.fn === 'max'))
    return rangeOf(ends());
  if (op.kind === 'clip' || (op.kind === 'dequantize' && isUniform(node))) return rangeOf(mapValues(node, ends()));
  return { min, max };
}

/** Whether the quantizer gives back every code that the dequantizer can meet. Each is tried, as float32 may not. */
export function restoresCodes(builder: GraphBuilder, dequantizer: Node, quantizer: Node): boolean {
  if (dequantizer.op.kind !== 'dequantize' || quantizer.op.kind !== 'quantize') return false;
  const { min, max } = boundsOf(builder, dequantizer.inputs[0]);
  if (!isUniform(dequantizer) || !isUniform(quantizer) || max - min >= MAX_CODES) return false;
  const restores = (codes: readonly number[]): boolean =>
    mapValues(quantizer, mapValues(dequantizer, codes)).every((code, i) => code === codes[i]);
  return restores([min, max]) && restores(Array.from({ length: max - min + 1 }, (_, i) => min + i));
}
