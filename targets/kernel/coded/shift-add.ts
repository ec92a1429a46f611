/** Multiplies by levels that are sums of a few powers of two, as APoT's are, with shifts and adds. */
import { codebookOf } from '../../../compiler/encodings/codebook.ts';
import { gridOfWeights } from '../../../compiler/encodings/grid.ts';
import type { Kernel } from '../../../compiler/plan/target.ts';
import { type Expr, type Pointer, table } from '../expression.ts';
import type { Block, Routine } from '../routine.ts';
import { plainLayout } from '../sparse/index.ts';
import { implementSparse } from '../sparse/layer.ts';
import { codedReader, paddedLevels } from './rows.ts';

const MOST_TERMS = 3;
const NO_TERM = -1;

/** The positions of the magnitude's set bits. */
function shiftsOf(level: number): number[] {
  return [...new Array(32).keys()].filter((bit) => (Math.abs(level) >>> bit) & 1);
}

export const shiftAdd: Kernel<Routine> = {
  name: 'shift-add',
  implement(layer) {
    if (layer.kind !== 'conv' || layer.accumulator !== 'int32') return [];
    const codebook = codebookOf(layer);
    // Levels that fill their grid have no use for a table.
    if (!codebook || codebook.bits >= (gridOfWeights(layer.weights)?.bits ?? 0)) return [];
    if (codebook.tables.some((own) => own.some((level) => shiftsOf(level).length > MOST_TERMS))) return [];
    const levels = paddedLevels(codebook);
    const shifts = levels.map(shiftsOf);
    const terms = shifts.reduce((most, { length }) => Math.max(most, length), 1);
    const entries = Int8Array.from(
      levels.flatMap((level, i) => [
        Math.sign(level),
        ...Array.from({ length: terms }, (_, term) => shifts[i][term] ?? NO_TERM),
      ]),
    );
    const layout = plainLayout(layer);
    const reader = codedReader(layer, codebook, layout, {
      encoding: `shift-add ${codebook.bits}-bit`,
      entries: table('shifts', 'int8', entries),
      entriesPerCode: 1 + terms,
      entryBytes: entries.length,
      accumulate: (code, sums, entry, inputs) => accumulate(code, sums, entry, inputs, terms),
    });
    return [implementSparse(layer, layout, reader)];
  },
};

function accumulate(code: Block, sums: readonly Expr[], entry: Pointer, inputs: Pointer, terms: number): void {
  const sign = code.let('sign', entry.at(0));
  const addTerms = (code: Block, op: 'add' | 'sub'): void => {
    const values = sums.map((_, pixel) => code.let('x', inputs.at(pixel)));
    for (let term = 0; term < terms; term++) {
      const shift = code.let('shift', entry.at(1 + term));
      const addTerm = (code: Block): void => {
        for (const [pixel, sum] of sums.entries()) code.set(sum, sum[op](values[pixel].shl(shift)));
      };
      if (term === 0) addTerm(code);
      else code.if(shift.is('ne', NO_TERM), addTerm);
    }
  };
  const subtract = (code: Block): void => code.if(sign.is('lt', 0), (code) => addTerms(code, 'sub'), undefined, 0.9);
  code.if(sign.is('gt', 0), (code) => addTerms(code, 'add'), subtract);
}
