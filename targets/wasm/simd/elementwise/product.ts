import { rowMajorStrides } from '../../../../compiler/graph/tensor.ts';
import type { Kernel } from '../../../../compiler/plan/target.ts';
import { variesByChannel } from '../../../kernel/epilogue.ts';
import { loopNestLead } from '../../../kernel/overlap.ts';
import type { Routine } from '../../../kernel/routine.ts';
import { LANES } from '../epilogue.ts';
import { f32x4, i32x4, v128 } from '../vector.ts';
import { type Accumulate, implementNest } from './nest.ts';
import { channelVectors, loadRun, worksInRuns } from './runs.ts';

/** Element-wise and matrix products. Each lane adds its own terms, so floats keep their order. */
export const simdProduct: Kernel<Routine> = {
  name: 'simd-product',
  implement(layer) {
    if (layer.kind !== 'product' || !worksInRuns(layer)) return [];
    const { loops, reads, zeros, terms, termStrides, accumulator } = layer;
    const shape = accumulator === 'float32' ? f32x4 : i32x4;
    const zeroAt = zeros.map((values) =>
      values.every((zero) => zero === 0) ? undefined : channelVectors('zero', values, accumulator),
    );
    const multiply: Accumulate = (code, sources, count, channel) => {
      const [a, b] = sources.map(({ from, stride }, input) =>
        loadRun(code, from, count, accumulator, stride).map((x, index) => {
          const zero = zeroAt[input]?.(channel.add(index * LANES));
          return zero ? shape.sub(x, zero) : x;
        }),
      );
      return a.map((x, index) => shape.mul(x, b[index]));
    };
    const addProducts: Accumulate = (code, sources, count, channel) => {
      const sums = Array.from({ length: Math.ceil(count / LANES) }, () => code.let('sum', v128.zero));
      code.for('k', terms, (code, k) => {
        const moved = sources.map(({ from, stride }, input) => ({
          from: code.pointer('term', from.plus(k.mul(termStrides[input]))),
          stride,
        }));
        const products = multiply(code, moved, count, channel);
        for (const [index, sum] of sums.entries()) code.set(sum, shape.add(sum, products[index]));
      });
      return sums;
    };
    const accesses = [{ offset: 0, strides: rowMajorStrides(loops) }, ...reads];
    const needsChannel = variesByChannel(layer.epilogue) || zeros.some(({ length }) => length > 1);
    const outputLead = layer.inputs.map((_, input) => (terms === 1 ? loopNestLead(layer, input) : undefined));
    return implementNest(
      layer,
      { loops, accesses, needsChannel },
      { outputLead },
      terms === 1 ? multiply : addProducts,
    );
  },
};
