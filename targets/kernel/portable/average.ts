import type { Kernel } from '../../../compiler/plan/target.ts';
import { lookup, SCALARS } from '../constants.ts';
import { prepareEpilogue } from '../epilogue.ts';
import { literal } from '../expression.ts';
import { implement } from '../implement.ts';
import { windowLead } from '../overlap.ts';
import type { Routine } from '../routine.ts';
import { cellsInside, forEachPixel } from './windows.ts';

export const average: Kernel<Routine> = {
  name: 'average',
  implement(layer) {
    if (layer.kind !== 'average') return [];
    const { channels, zero } = layer;
    const type = SCALARS[layer.accumulator];
    const rowFactor = lookup('row_factors', layer.rowFactors, type);
    const columnFactor = lookup('column_factors', layer.columnFactors, type);
    const epilogue = prepareEpilogue(layer);
    const implementation = implement(
      layer,
      { outputLead: [windowLead(layer)] },
      (code, { inputs: [input], output }) => {
        forEachPixel(code, layer, (code, pixel) => {
          const cells = cellsInside(code, layer, pixel);
          const factor = code.named('factor', rowFactor(pixel.y).mul(columnFactor(pixel.x)));
          code.for('channel', channels, (code, channel) => {
            const sum = code.let('sum', literal(0, type));
            cells.forEach(code, (code, cell) => {
              code.increase(sum, input.at(cell.mul(channels).add(channel)).to(type).sub(zero));
            });
            const result = epilogue.apply(code, sum.mul(factor), channel);
            code.storeConverted(output, pixel.index.mul(channels).add(channel), result);
          });
        });
      },
    );
    return [implementation];
  },
};
