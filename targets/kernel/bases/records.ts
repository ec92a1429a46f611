/** Reads plane records in the kernel language, one group after another. */
import type { PlaneRecords } from '../../../compiler/encodings/plane-records.ts';
import { ELEMENT_TYPES } from '../../../compiler/graph/tensor.ts';
import { narrowestElement, narrowTable } from '../constants.ts';
import { type Expr, literal, type Pointer, type Scalar, table } from '../expression.ts';
import type { Block } from '../routine.ts';

/** Variables that say which group, stored coefficient and stored base come next; a literal where none is needed. */
export interface RecordCursor {
  readonly group: Expr;
  readonly coefficient: Expr;
  readonly base: Expr;
}

export interface GroupVisitor {
  plane(code: Block, coefficient: Expr): void;
  /** Follows the planes. */
  base(code: Block, base: Expr): void;
}

const FIELDS = ['group', 'coefficient', 'base'] as const;

export function narrowBytes(values: ArrayLike<number>): number {
  return values.length === 0 ? 0 : values.length * ELEMENT_TYPES[narrowestElement(values)].bytes;
}

export function recordBytes({ counts, coefficients, bases }: PlaneRecords): number {
  const countBytes = counts.kind === 'packed' ? counts.bytes.length : 0;
  return countBytes + narrowBytes(coefficients.values) + (bases.kind === 'stored' ? narrowBytes(bases.values) : 0);
}

export class RecordReader {
  private readonly records: PlaneRecords;
  private readonly type: Scalar;
  private readonly tables = new Map<string, Pointer>();

  /** Coefficients and bases are given as `type`, which wraps if it is `u32`. */
  constructor(records: PlaneRecords, type: 'u32' | 'i64') {
    this.records = records;
    this.type = type;
  }

  /** A new cursor, at the first group or where another stands. */
  cursor(code: Block, from?: RecordCursor): RecordCursor {
    const { counts, coefficients, bases } = this.records;
    const declare = (field: keyof RecordCursor, needed: boolean): Expr =>
      needed ? code.let(`next_${field}`, from?.[field] ?? 0) : literal(0);
    return {
      group: declare('group', counts.kind === 'packed'),
      coefficient: declare('coefficient', coefficients.kind === 'stored'),
      base: declare('base', bases.kind === 'stored'),
    };
  }

  move(code: Block, cursor: RecordCursor, to: RecordCursor): void {
    for (const field of FIELDS) if (cursor[field].known === undefined) code.set(cursor[field], to[field]);
  }

  /** Moves past one group. `body` is given the group's plane count, and must `visit` it; zero groups are left out. */
  next(code: Block, cursor: RecordCursor, body: (code: Block, count: Expr) => void): void {
    const { counts, skipsEmpty, emptyShare } = this.records;
    if (counts.kind === 'shared') {
      body(code, literal(counts.count));
      return;
    }
    const bit = cursor.group.mul(counts.width);
    const byte = this.table('plane_counts', () => table('plane_counts', 'uint8', counts.bytes)).at(bit.shr(3));
    const count = code.let('planes', byte.shr(bit.and(7)).and(2 ** counts.width - 1));
    code.increase(cursor.group, 1);
    if (skipsEmpty) code.if(count.is('ne', 0), (code) => body(code, count), undefined, 1 - emptyShare);
    else body(code, count);
  }

  visit(code: Block, cursor: RecordCursor, count: Expr, visitor: GroupVisitor): void {
    const { coefficients, bases, meanPlanes, emptyShare, skipsEmpty } = this.records;
    const total = bases.kind === 'centred' ? code.let('coefficient_sum', 0) : undefined;
    if (coefficients.kind === 'shared' && count.known !== undefined && !total) {
      for (const value of coefficients.values) visitor.plane(code, this.constant(value));
    } else {
      code.for('plane', { to: count, turns: meanPlanes / (skipsEmpty ? 1 - emptyShare : 1) }, (code, plane) => {
        const stored = this.table('coefficients', () => narrowTable('coefficients', coefficients.values));
        const coefficient = code.let('coefficient', stored.at(cursor.coefficient.add(plane)));
        if (total) code.increase(total, coefficient.to('i32'));
        visitor.plane(code, coefficient.to(this.type));
      });
      if (coefficients.kind === 'stored') code.increase(cursor.coefficient, count);
    }
    if (total) visitor.base(code, code.let('base', literal(0).sub(total.shr(1)).to(this.type)));
    else if (bases.kind === 'shared' && bases.value !== 0) visitor.base(code, this.constant(bases.value));
    else if (bases.kind === 'stored') {
      const stored = this.table('bases', () => narrowTable('bases', bases.values));
      visitor.base(code, code.let('base', stored.at(cursor.base).to(this.type)));
      code.increase(cursor.base, 1);
    }
  }

  private constant(value: number): Expr {
    return literal(this.type === 'u32' ? value >>> 0 : value, this.type);
  }

  private table(name: string, make: () => Pointer): Pointer {
    const made = this.tables.get(name) ?? make();
    this.tables.set(name, made);
    return made;
  }
}
