/** Any map of bytes that treats all channels alike, as a table that `swizzle` searches sixteen entries at a time. */
import type { Kernel } from '../../../../compiler/plan/target.ts';
import { applyEpilogue } from '../../../../compiler/program/interpret/epilogue.ts';
import { variesByChannel } from '../../../kernel/epilogue.ts';
import { table } from '../../../kernel/expression.ts';
import { implement } from '../../../kernel/implement.ts';
import { isSequential } from '../../../kernel/overlap.ts';
import type { Routine } from '../../../kernel/routine.ts';
import { storeBytes } from '../epilogue.ts';
import { i8x16, VECTOR_BYTES, v128 } from '../vector.ts';
import { forEachRun, loadElements } from './runs.ts';

export const simdLookup: Kernel<Routine> = {
  name: 'simd-lookup',
  implement(layer) {
    if (layer.kind !== 'map' || layer.accumulator !== 'int32') return [];
    const { inputs, output, loops, reads, write, epilogue } = layer;
    const areBytes = [inputs[0], output].every(({ type }) => type === 'int8' || type === 'uint8');
    const inOrder = [reads[0], write].every((access) => isSequential(loops, access));
    if (!areBytes || !inOrder || epilogue.length === 0 || variesByChannel(epilogue)) return [];
    // A table may not cover values that never occur, and no later stage could take what it gives for them.
    if (epilogue.slice(0, -1).some(({ kind }) => kind === 'table')) return [];
    const { min, max } = inputs[0].range;
    const rows = Math.ceil((max - min + 1) / VECTOR_BYTES);
    const results = Int8Array.from({ length: rows * VECTOR_BYTES }, (_, index) =>
      applyEpilogue(epilogue, Math.min(min + index, max), 0, 'int32'),
    );
    const entries = table('table', 'int8', results);

    const implementation = implement(layer, { outputLead: [0] }, (code, site) => {
      forEachRun(code, output.length, VECTOR_BYTES, (code, start, count) => {
        const index = code.let('index', i8x16.sub(loadElements(site.inputs[0].plus(start), count), i8x16.splat(min)));
        const found = code.let('found', i8x16.swizzle(v128.load(entries), index));
        // An index outside a row picks zero.
        for (let row = 1; row < rows; row++) {
          code.set(index, i8x16.sub(index, i8x16.splat(VECTOR_BYTES)));
          code.set(found, v128.or(found, i8x16.swizzle(v128.load(entries, row * VECTOR_BYTES), index)));
        }
        storeBytes(code, site.output.plus(start), found, count);
      });
    });
    return [implementation];
  },
};
