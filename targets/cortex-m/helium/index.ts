/** Kernels for cores with Helium, the M-profile Vector Extension. */
import type { Kernel } from '../../../compiler/plan/target.ts';
import type { Routine } from '../../kernel/routine.ts';
import { withSecondPass } from '../dsp/second-pass.ts';
import { heliumConv, heliumPackedConv } from './conv.ts';
import { heliumDepthwise } from './depthwise.ts';

export const heliumKernels: readonly Kernel<Routine>[] = [heliumConv, heliumPackedConv, heliumDepthwise].map(
  withSecondPass,
);
