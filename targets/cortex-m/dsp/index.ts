/** Kernels for cores with the DSP extension. */
import type { Kernel } from '../../../compiler/plan/target.ts';
import type { Routine } from '../../kernel/routine.ts';
import { dspAdd } from './add.ts';
import { dspConv } from './conv/conv.ts';
import { dspDense } from './dense/dense.ts';
import { dspDepthwise } from './depthwise/depthwise.ts';
import { dspPool } from './pool/pool.ts';

export const dspKernels: readonly Kernel<Routine>[] = [dspConv, dspDepthwise, dspDense, dspAdd, dspPool];
