/** Kernels for Armv7-M without the DSP extension. */
import type { Kernel } from '../../../compiler/plan/target.ts';
import type { Routine } from '../../kernel/routine.ts';
import { scalarKernels } from '../../kernel/scalar/conv.ts';
import { v7mCore } from './core.ts';

export const v7mKernels: readonly Kernel<Routine>[] = scalarKernels(v7mCore);
