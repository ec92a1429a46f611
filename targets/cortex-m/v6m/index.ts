/** Kernels for Armv6-M. */
import type { Kernel } from '../../../compiler/plan/target.ts';
import type { Routine } from '../../kernel/routine.ts';
import { v6mAdd } from './add.ts';
import { v6mConv, v6mPackedConv } from './conv/conv.ts';
import { v6mDense, v6mPackedDense } from './dense/dense.ts';
import { v6mDepthwise } from './depthwise/depthwise.ts';
import { v6mPopcount } from './popcount.ts';

export const v6mKernels: readonly Kernel<Routine>[] = [
  v6mConv,
  v6mPackedConv,
  v6mDense,
  v6mPackedDense,
  v6mDepthwise,
  v6mAdd,
  v6mPopcount,
];
