import type { Kernel } from '../../../compiler/plan/target.ts';
import type { Routine } from '../../kernel/routine.ts';
import { simdDepthwise } from './depthwise/index.ts';
import { simdLookup } from './elementwise/lookup.ts';
import { simdMap } from './elementwise/map.ts';
import { simdProduct } from './elementwise/product.ts';
import { simdSum } from './elementwise/sum.ts';
import { simdAverage, simdExtremum } from './pools.ts';

/** The kernels in which each lane is an output channel that needs nothing from its neighbours. */
export const channelwiseKernels: readonly Kernel<Routine>[] = [
  simdDepthwise,
  simdExtremum,
  simdAverage,
  simdSum,
  simdProduct,
  simdMap,
  simdLookup,
];
