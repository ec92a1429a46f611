/** Reduces one window into scratch. A sum that could outgrow 16 bits is taken block by block. */
import { type Expr, literal, type Pointer } from '../../../kernel/expression.ts';
import type { Block } from '../../../kernel/routine.ts';
import { type Reduction, reduceRoutine } from './reduce.ts';

/** As many int8 values as a 16-bit sum holds. */
const MOST_SUMMED_CELLS = 256;

function needsBlocks({ fn, rows, columns }: Reduction): boolean {
  return fn === 'sum' && rows * columns > MOST_SUMMED_CELLS;
}

export function windowScratchBytes(reduction: Reduction): number {
  return reduction.channels * ((reduction.fn === 'sum' ? 2 : 1) + (needsBlocks(reduction) ? 4 : 0));
}

type Part = (code: Block, first: Expr, size: number) => void;

function inParts(code: Block, name: string, total: number, size: number, part: Part): void {
  const rest = total % size;
  code.for(name, Math.floor(total / size), (code, index) => part(code, index.mul(size), size));
  if (rest > 0) part(code, literal(total - rest), rest);
}

/** Returns where the channels' results lie. */
export function reduceWindow(code: Block, reduction: Reduction, corner: Pointer, scratch: Pointer): Pointer {
  const { fn, channels, rowStep, columnStep } = reduction;
  if (!needsBlocks(reduction)) {
    const results = scratch.as(fn === 'sum' ? 'int16' : 'int8');
    code.call(reduceRoutine(reduction), results, corner, 1);
    return results;
  }
  const [totals, sums] = [scratch.as('int32'), scratch.plus(4 * channels).as('int16')];
  const width = Math.min(reduction.columns, MOST_SUMMED_CELLS);
  code.for('channel', channels, (code, channel) => code.store(totals, channel, 0));
  inParts(code, 'down', reduction.rows, Math.floor(MOST_SUMMED_CELLS / width), (code, top, rows) =>
    inParts(code, 'across', reduction.columns, width, (code, left, columns) => {
      const block = corner.plus(top.mul(rowStep).add(left.mul(columnStep)));
      code.call(reduceRoutine({ ...reduction, rows, columns }), sums, block, 1);
      code.for('channel', channels, (code, channel) =>
        code.store(totals, channel, totals.at(channel).add(sums.at(channel))),
      );
    }),
  );
  return totals;
}
