/** The numbers that go with the rows: plane counts, bases and coefficients. What all records share is an immediate. */
import { ELEMENT_TYPES } from '../../../compiler/graph/tensor.ts';
import { type Lookup, lookup, narrowestElement } from '../constants.ts';
import { type Expr, literal } from '../expression.ts';
import type { Block } from '../routine.ts';
import type { PlaneRows } from './rows.ts';

export interface Records {
  readonly bytes: number;
  readonly rowsOfBlock: Lookup;
  readonly mostRows: number;
  readonly meanRows: number;
  readonly base: Lookup;
  /** Visits a record's planes. `row` is the index of its first in the whole layer. Returns how many there are. */
  forEachPlane(
    code: Block,
    record: Expr,
    row: Expr,
    visit: (code: Block, plane: Expr | number, coefficient: Expr) => void,
  ): Expr;
}

function bytesOf(values: readonly number[]): number {
  const isShared = values.every((value) => value === values[0]);
  return isShared ? 0 : values.length * ELEMENT_TYPES[narrowestElement(values)].bytes;
}

export function recordsOf({ blocks }: PlaneRows): Records {
  const records = blocks.flat();
  const counts = records.map(({ planes }) => planes.length);
  const bases = records.map(({ base }) => base);
  const all = records.flatMap(({ planes }) => planes.map(({ coefficient }) => coefficient));
  const blockRows = blocks.map((block) => block.reduce((rows, { planes }) => rows + planes.length, 0));
  const isEven = counts.every((count) => count === counts[0]);
  const repeats = isEven && all.every((coefficient, row) => coefficient === all[row % counts[0]]);
  const coefficients = repeats ? all.slice(0, counts[0]) : all;
  const [countOf, coefficientOf] = [lookup('plane_counts', counts), lookup('coefficients', coefficients)];

  return {
    bytes: [counts, bases, blockRows, repeats ? [] : all].reduce((bytes, values) => bytes + bytesOf(values), 0),
    rowsOfBlock: lookup('block_rows', blockRows),
    mostRows: blockRows.reduce((most, rows) => Math.max(most, rows)),
    meanRows: all.length / blocks.length,
    base: lookup('bases', bases),
    forEachPlane(code, record, row, visit): Expr {
      const count = code.named('plane_count', countOf(record));
      if (repeats) {
        for (const [plane, value] of coefficients.entries()) visit(code, plane, literal(value));
      } else {
        const bounds = { to: count, turns: all.length / records.length };
        code.for('plane', bounds, (code, plane) => visit(code, plane, coefficientOf(row.add(plane))));
      }
      return count;
    },
  };
}
