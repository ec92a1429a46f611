import type { Goal, Kernel } from '../../../compiler/plan/target.ts';
import type { Routine } from '../../kernel/routine.ts';
import { channelwiseKernels } from './channelwise.ts';
import { simdConv } from './conv/conv.ts';
import { simdWinograd } from './conv/winograd.ts';
import { packedKernels } from './packed/index.ts';

/** Only for speed may a kernel rearrange its weights at load. */
export function simdKernels(goal: Goal): Kernel<Routine>[] {
  return [simdConv(goal), ...(goal === 'speed' ? [simdWinograd] : []), ...channelwiseKernels, ...packedKernels];
}
