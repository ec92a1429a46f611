/** Rows of gaps and values, for kernels that expand their weights once and then multiply densely. */
import { BLOCK_BYTES, BLOCK_ENTRIES } from '../../../compiler/encodings/sparse-index.ts';
import { series } from '../bases/groups.ts';
import { table } from '../expression.ts';
import type { CodecFinder } from '../packed/codec.ts';
import { placesOf } from '../packed/places.ts';
import { indexedRowsOf, isIntegerConv } from './index.ts';

export const indexCodec: CodecFinder = (layer) => {
  const rows = isIntegerConv(layer) ? indexedRowsOf(layer) : undefined;
  if (rows?.lengths.length !== 1) return undefined;
  const rowStarts = [0];
  for (const length of rows.lengths[0]) rowStarts.push(rowStarts[rowStarts.length - 1] + length);
  return {
    family: 'sparse',
    encoding: 'sparse index',
    pack(layout) {
      const places = placesOf(layer, layout);
      if (!places) return undefined;
      const [blocks, starts] = [table('blocks', 'int8', rows.blocks), series('row_starts', rowStarts)];
      const turns = rows.blocks.length / BLOCK_BYTES / layer.outputChannels;
      return {
        bytes: rows.blocks.length + starts.bytes + places.bytes,
        decodedBytes: places.decodedBytes,
        decode: (code, block, target) =>
          places.forEachFilter(code, block, target, (code, filter, add) => {
            const position = code.let('position', 0);
            code.for('run', { from: starts.at(filter), to: starts.at(filter.add(1)), turns }, (code, run) =>
              code.for('entry', BLOCK_ENTRIES, (code, entry) => {
                const gap = code.pointer('gap', blocks.plus(run.mul(BLOCK_BYTES).add(entry)));
                code.increase(position, gap.as('uint8').at(0));
                add(code, position, gap.at(BLOCK_ENTRIES));
              }),
            );
          }),
      };
    },
  };
};
