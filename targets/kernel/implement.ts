import type { Implementation } from '../../compiler/plan/target.ts';
import type { Layer } from '../../compiler/program/program.ts';
import { estimateCost } from './cost.ts';
import type { Pointer } from './expression.ts';
import { type Block, type Routine, readable, routine, writable } from './routine.ts';

/** Where a layer's data lies. Pointers into the arena are aligned to a word; a port's outer array only to its element. */
export interface Site {
  readonly inputs: readonly Pointer[];
  readonly output: Pointer;
  readonly scratch: Pointer;
}

export type Needs = Partial<Pick<Implementation<Routine>, 'scratchBytes' | 'weights' | 'outputLead' | 'inputHomes'>>;

/**
 * Writes a layer as a routine of its inputs, its output and, if it needs any, its scratch, in that order.
 * The cost is read off the routine, so the two cannot disagree.
 */
export function implement(
  layer: Layer,
  needs: Needs,
  build: (code: Block, site: Site) => void,
): Implementation<Routine> {
  const scratchBytes = needs.scratchBytes ?? 0;
  const inputs = layer.inputs.map(({ type }, index, all) => readable(all.length > 1 ? `input${index}` : 'input', type));
  const site = { inputs, output: writable('output', layer.output.type), scratch: writable('scratch', 'int8') };
  const parameters = [...inputs, site.output, ...(scratchBytes > 0 ? [site.scratch] : [])];
  const code = routine({ name: layer.kind, parameters }, (block) => build(block, site));
  return { ...needs, scratchBytes, code, cost: estimateCost(code) };
}
