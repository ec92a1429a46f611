/** Kernels for RV32IMC. */
import type { Kernel } from '../../compiler/plan/target.ts';
import type { Routine } from '../kernel/routine.ts';
import { scalarKernels } from '../kernel/scalar/conv.ts';
import { rv32Core } from './core.ts';

export const riscvKernels: readonly Kernel<Routine>[] = scalarKernels(rv32Core);
