/** Kernels for cores with the DSP extension. */
import type { Kernel } from '../../../compiler/plan/target.ts';
import { recurrentKernel } from '../../kernel/portable/recurrent.ts';
import type { Routine } from '../../kernel/routine.ts';
import { dspAdd } from './add.ts';
import { dspConv } from './conv/conv.ts';
import { dspPackedConv } from './conv/packed-conv.ts';
import { dspDense } from './dense/dense.ts';
import { dspPackedRows } from './dense/packed.ts';
import { dspDepthwise } from './depthwise/depthwise.ts';
import { dspLookup } from './lookup.ts';
import { dspPlanes } from './planes.ts';
import { dspPool } from './pool/pool.ts';
import { dspPopcount } from './popcount.ts';
import { dspProduct } from './product.ts';
import { vfpQuantize } from './quantize.ts';
import { dspRescale } from './rescale.ts';
import { withSecondPass } from './second-pass.ts';
import { dspSparse } from './sparse/index.ts';
import { dspWideAdd } from './wide-add.ts';
import { dspWinograd } from './winograd/winograd.ts';

const dspRecurrent = recurrentKernel('dsp-recurrent', [dspDense, dspPackedRows, dspConv]);

export const dspKernels: readonly Kernel<Routine>[] = [
  ...[dspConv, dspDepthwise, dspDense, dspSparse, dspAdd, dspRecurrent, dspWideAdd, dspPool].map(withSecondPass),
  dspPackedRows,
  dspPopcount,
  dspPlanes,
  withSecondPass(dspPackedConv),
  withSecondPass(dspWinograd),
  withSecondPass(dspProduct),
  dspLookup,
  dspRescale,
  vfpQuantize,
];
