/** Multiplies rows of mask bits and codes by a patch. */
import type { Grid } from '../../../compiler/encodings/grid.ts';
import type { MaskedRows } from '../../../compiler/encodings/sparse-mask.ts';
import { type Expr, type Pointer, table } from '../expression.ts';
import { type Block, type Routine, readable, routine, scalarParameter, writable } from '../routine.ts';
import { type RowReader, rowTable } from './layer.ts';
import { accumulate, elementsPerPosition, type PatchLayout } from './patch.ts';

export function maskedReader(rows: MaskedRows, grid: Grid, layout: PatchLayout): RowReader {
  const maskBytes = rows.masks.length / rows.counts.length;
  const density = rows.counts.reduce((sum, count) => sum + count, 0) / (8 * rows.masks.length);
  const multiply = rowRoutine(layout, grid, density);
  const [masks, codes] = [table('masks', 'uint8', rows.masks), table('codes', 'uint8', rows.codes)];
  const counts = rowTable('row_counts', [rows.counts]);
  const bytes = rows.masks.length + rows.codes.length + counts.bytes;
  return {
    weights: { family: 'sparse', encoding: maskEncoding(grid), bytes },
    open(code) {
      const next = code.let('first_code', 0);
      return (code, sums, patch, row) => {
        code.call(multiply, sums, patch, masks.plus(row.mul(maskBytes)), maskBytes, codes, next);
        code.increase(next, counts.at(0, row));
      };
    },
  };
}

export function maskEncoding({ bits }: Grid): string {
  return `sparse bitmask ${bits}-bit`;
}

/** The weight that the code at `index` stands for. */
export function weightAt(codes: Pointer, index: Expr, { first, step, bits }: Grid): Expr {
  return codeAt(codes, index, bits).mul(step).add(first);
}

function codeAt(codes: Pointer, index: Expr, bits: number): Expr {
  if (bits === 8) return codes.at(index);
  const bit = index.mul(bits);
  const byte = bit.shr(3);
  const field = bits > 0 && 8 % bits > 0 ? codes.at(byte).or(codes.at(byte.add(1)).shl(8)) : codes.at(byte);
  return field.shr(bit.and(7)).and(2 ** bits - 1);
}

function rowRoutine(layout: PatchLayout, grid: Grid, density: number): Routine {
  const [results, patch] = [writable('sums', 'int32'), readable('patch', layout.element)];
  const [masks, codes] = [readable('masks', 'uint8'), readable('codes', 'uint8')];
  const [length, next] = [scalarParameter('length'), scalarParameter('next')];
  const header = {
    name: 'masked_row',
    comment: 'The dot products of one row of mask bits and codes with interleaved pixels.',
    parameters: [results, patch, masks, length, codes, next],
  };
  const anyKept = 1 - (1 - density) ** 8;
  return routine(header, (code) => {
    const sums = Array.from({ length: layout.pixels }, (_, pixel) => code.let(`sum${pixel}`, 0));
    code.for('byte', length, (code, byte) => {
      const mask = code.let('mask', masks.at(byte));
      const multiplyKept = (code: Block): void =>
        code.for('bit', 8, (code, bit) => {
          const multiply = (code: Block): void => {
            const position = code.pointer(
              'position',
              patch.plus(byte.mul(8).add(bit).mul(elementsPerPosition(layout))),
            );
            accumulate(code, layout, sums, position, code.let('weight', weightAt(codes, next, grid)));
            code.increase(next, 1);
          };
          code.if(mask.shr(bit).and(1), multiply, undefined, density / anyKept);
        });
      code.if(mask.is('ne', 0), multiplyKept, undefined, anyKept);
    });
    for (const [pixel, sum] of sums.entries()) code.store(results, pixel, sum);
  });
}
