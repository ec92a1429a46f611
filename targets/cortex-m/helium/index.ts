/** Kernels for Helium, the vector extension of Armv8.1-M. */
import type { Kernel } from '../../../compiler/plan/target.ts';
import type { Routine } from '../../kernel/routine.ts';

export const heliumKernels: readonly Kernel<Routine>[] = [];
