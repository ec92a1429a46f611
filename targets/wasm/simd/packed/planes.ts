/** Bit planes against 8-bit activations: a table entry of eight pixels is one vector. */
import { planeKernel } from '../../../kernel/bases/index.ts';
import { i32x4, VECTOR_BYTES, v128 } from '../vector.ts';

export const simdPlanes = planeKernel('simd-planes', {
  wholeEntries: {
    words: VECTOR_BYTES / 4,
    splat: i32x4.splat,
    load: v128.load,
    store: v128.store,
    add: i32x4.add,
    sub: i32x4.sub,
    xor: v128.xor,
  },
});
