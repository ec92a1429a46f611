/** Filters for layers that run in float, where a lane is one filter and so adds its terms in index order. */
import { storeWeights } from '../../../kernel/portable/weights.ts';
import { computedTable } from '../../computed-table.ts';
import { LANES } from '../epilogue.ts';
import type { Filters } from './filters.ts';
import { filterTilesOf, type Tiling, tileStart } from './geometry.ts';

/** Stored as they come, and rearranged at load to float32 as [tile][input][filter]. */
export function floatFilters({ layer, tile }: Tiling): Filters {
  const { outputChannels, groups } = layer;
  const { perGroup, width } = filterTilesOf(layer, tile);
  const [depth, lanes] = [layer.weights.length / outputChannels, LANES * tile.vectors];
  const stored = storeWeights(layer.weights);
  const ready = computedTable('float_weights', 'float32', groups * perGroup * depth * lanes, (code, start) => {
    const target = code.pointer('target', start);
    code.for('group', groups, (code, group) =>
      code.for('tile', perGroup, (code, index) => {
        const first = group
          .mul(outputChannels / groups)
          .add(tileStart(index.mul(width), width, outputChannels / groups));
        code.for('input', depth, (code, input) => {
          code.for('lane', width, (code, lane) =>
            code.storeConverted(target, lane, stored.pointer.at(first.add(lane).mul(depth).add(input))),
          );
          code.advance(target, lanes);
        });
      }),
    );
  });
  return { summary: stored.summary, scratchBytes: 0, tileAt: (_, index) => ready.plus(index.mul(depth * lanes)) };
}
