/** Kernels for cores with the DSP extension. */
import type { Kernel } from '../../../compiler/plan/target.ts';
import type { Routine } from '../../kernel/routine.ts';
import { dspConv } from './conv/conv.ts';

export const dspKernels: readonly Kernel<Routine>[] = [dspConv];
