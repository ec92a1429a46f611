import type { Kernel } from '../../../../compiler/plan/target.ts';
import type { Routine } from '../../../kernel/routine.ts';
import { simdPlanes } from './planes.ts';
import { simdPopcount } from './popcount.ts';
import { simdPackedRows } from './rows.ts';
import { simdSparse } from './sparse.ts';

/** These compute on weights as the file holds them. */
export const packedKernels: readonly Kernel<Routine>[] = [simdPopcount, simdPlanes, simdPackedRows, simdSparse];
