import type { Goal, Kernel } from '../../../compiler/plan/target.ts';
import type { Routine } from '../../kernel/routine.ts';
import { simdConv } from './conv/conv.ts';
import { packedKernels } from './packed/index.ts';

/** Only for speed may a kernel rearrange its weights at load. */
export function simdKernels(goal: Goal): Kernel<Routine>[] {
  return [simdConv(goal), ...packedKernels];
}
