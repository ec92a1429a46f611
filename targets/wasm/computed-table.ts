import type { ElementType } from '../../compiler/graph/tensor.ts';
import { Pointer } from '../kernel/expression.ts';
import { type Block, routine, writable } from '../kernel/routine.ts';

/**
 * A read-only table that `fill` writes once, when the module loads, so it takes memory but no file space. It starts
 * as zeros and is aligned to a vector. `fill` may read other tables, computed ones too. Layers share the code of a fill
 * that only calls a routine with its tables as arguments.
 */
export function computedTable(
  name: string,
  element: ElementType,
  length: number,
  fill: (code: Block, target: Pointer) => void,
): Pointer {
  const target = writable(name, element);
  const computed = {
    length,
    fill: routine({ name: `fill_${name}`, parameters: [target] }, (code) => fill(code, target)),
  };
  return new Pointer(element, false, { kind: 'table', table: { name, element, data: new Int8Array(0), computed } });
}
