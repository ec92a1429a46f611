/** Typed expressions and pointers of the kernel language. They are pure: only statements have effects. */
import { invariant } from '../../compiler/errors.ts';
import type { ElementType, TensorData } from '../../compiler/graph/tensor.ts';
import type { Routine, Value } from './routine.ts';

/** Signed arithmetic must not overflow. `u32` wraps, and compares and shifts as unsigned. */
export type Scalar = 'i32' | 'u32' | 'i64' | 'f32';

/** A `v128` exists only in WASM, and only instructions compute with it. */
export type ExprType = Scalar | 'v128';

export type Arithmetic = 'add' | 'sub' | 'mul' | 'div' | 'and' | 'or' | 'xor' | 'shl' | 'shr' | 'min' | 'max' | 'mulhi';
export type Comparison = 'eq' | 'ne' | 'lt' | 'le' | 'gt' | 'ge';

/** Identity is the object; printers make the names unique. */
export interface Variable {
  readonly name: string;
}

/** Read-only data in flash, aligned to a word. Identity is the object. */
export interface Table {
  readonly name: string;
  readonly element: ElementType;
  readonly data: TensorData;
  /** Only in WASM. `data` is empty, and `fill` writes the elements through its one parameter when the module loads. */
  readonly computed?: { readonly length: number; readonly fill: Routine };
}

/** A SIMD128 instruction, by its name in WASM's text format. */
export interface Instruction {
  readonly mnemonic: string;
  /** Lane numbers, or the words of a constant. */
  readonly immediates: readonly number[];
  /** One that accesses memory takes a pointer first. */
  readonly operands: readonly Value[];
}

export type ExprNode =
  | { readonly kind: 'literal'; readonly value: number }
  | { readonly kind: 'variable'; readonly variable: Variable }
  | { readonly kind: 'load'; readonly pointer: Pointer; readonly index: Expr }
  | { readonly kind: 'arithmetic'; readonly op: Arithmetic; readonly left: Expr; readonly right: Expr }
  | { readonly kind: 'compare'; readonly op: Comparison; readonly left: Expr; readonly right: Expr }
  | { readonly kind: 'select'; readonly condition: Expr; readonly whenTrue: Expr; readonly whenFalse: Expr }
  | { readonly kind: 'convert'; readonly operand: Expr }
  | ({ readonly kind: 'instruction' } & Instruction);

/** A number stands for a literal of the other operand's type. */
export type Operand = Expr | number;

export class Expr {
  readonly type: ExprType;
  readonly node: ExprNode;

  constructor(type: ExprType, node: ExprNode) {
    this.type = type;
    this.node = node;
  }

  /** The value, where it is known at compile time. */
  get known(): number | undefined {
    return this.node.kind === 'literal' ? this.node.value : undefined;
  }

  add(other: Operand): Expr {
    return arithmetic('add', this, other);
  }
  sub(other: Operand): Expr {
    return arithmetic('sub', this, other);
  }
  mul(other: Operand): Expr {
    return arithmetic('mul', this, other);
  }
  /** Truncates on integers. */
  div(other: Operand): Expr {
    return arithmetic('div', this, other);
  }
  and(other: Operand): Expr {
    return arithmetic('and', this, other);
  }
  or(other: Operand): Expr {
    return arithmetic('or', this, other);
  }
  xor(other: Operand): Expr {
    return arithmetic('xor', this, other);
  }
  /** Defined for negative values too. The count is an i32 below the type's width. */
  shl(count: Operand): Expr {
    return arithmetic('shl', this, operand(count, 'i32'));
  }
  /** Arithmetic on signed types. The count is an i32 below the type's width. */
  shr(count: Operand): Expr {
    return arithmetic('shr', this, operand(count, 'i32'));
  }
  /** `this < other ? this : other`, so a NaN gives way to `other`. */
  min(other: Operand): Expr {
    return arithmetic('min', this, other);
  }
  /** `this > other ? this : other`, so a NaN gives way to `other`. */
  max(other: Operand): Expr {
    return arithmetic('max', this, other);
  }
  /** The upper word of the product of two i32. */
  mulhi(other: Operand): Expr {
    return arithmetic('mulhi', this, other);
  }

  /** An i32 that is 0 or 1. */
  is(op: Comparison, other: Operand): Expr {
    return new Expr('i32', { kind: 'compare', op, left: this, right: operand(other, this.type) });
  }

  /** Integers wrap or extend by their own sign; a float is truncated and must fit. */
  to(type: ExprType): Expr {
    return type === this.type ? this : new Expr(type, { kind: 'convert', operand: this });
  }
}

export function literal(value: number, type: ExprType = 'i32'): Expr {
  invariant(type !== 'v128', 'a kernel uses a number as a vector');
  return new Expr(type, { kind: 'literal', value });
}

export function operand(value: Operand, type: ExprType): Expr {
  if (typeof value === 'number') return literal(value, type);
  invariant(value.type === type, `a kernel uses ${value.type} where ${type} is needed`);
  return value;
}

/** Either side may be evaluated whatever the condition, so neither may load out of bounds. */
export function select(condition: Expr, whenTrue: Expr, whenFalse: Operand): Expr {
  return new Expr(whenTrue.type, { kind: 'select', condition, whenTrue, whenFalse: operand(whenFalse, whenTrue.type) });
}

const FOLDS: Partial<Record<Arithmetic, (a: number, b: number) => number>> = {
  add: (a, b) => a + b,
  sub: (a, b) => a - b,
  mul: (a, b) => a * b + 0,
  min: Math.min,
  max: Math.max,
};

const RIGHT_IDENTITY: Partial<Record<Arithmetic, number>> = {
  add: 0,
  sub: 0,
  mul: 1,
  div: 1,
  or: 0,
  xor: 0,
  shl: 0,
  shr: 0,
};

/** Drops what a layer's constants make trivial, so that kernels need no special cases to print well. */
function arithmetic(op: Arithmetic, left: Expr, other: Operand): Expr {
  invariant(left.type !== 'v128', 'a kernel does scalar arithmetic on a vector');
  const right = op === 'shl' || op === 'shr' ? operand(other, 'i32') : operand(other, left.type);
  const [a, b] = [left.known, right.known];
  if (left.type !== 'f32') {
    const fold = FOLDS[op];
    if (fold && left.type === 'i32' && a !== undefined && b !== undefined) return literal(fold(a, b));
    if (b !== undefined && b === RIGHT_IDENTITY[op]) return left;
    if ((op === 'add' && a === 0) || (op === 'mul' && a === 1)) return right;
    if (op === 'mul' && (a === 0 || b === 0)) return literal(0, left.type);
  }
  return new Expr(left.type, { kind: 'arithmetic', op, left, right });
}

/** What a load of this element gives and a store takes. A store keeps the low bits. */
export function scalarOf(element: ElementType): Scalar {
  invariant(element !== 'float64', 'kernels have no float64');
  return element === 'float32' ? 'f32' : element === 'int64' ? 'i64' : element === 'uint32' ? 'u32' : 'i32';
}

export type PointerNode =
  | { readonly kind: 'variable'; readonly variable: Variable }
  | { readonly kind: 'table'; readonly table: Table }
  | { readonly kind: 'offset'; readonly base: Pointer; readonly index: Expr }
  | { readonly kind: 'cast'; readonly base: Pointer };

/** Pointers may alias one another, whatever their elements. They stay aligned, and in bounds or one past the end. */
export class Pointer {
  readonly element: ElementType;
  readonly writable: boolean;
  readonly node: PointerNode;

  constructor(element: ElementType, writable: boolean, node: PointerNode) {
    this.element = element;
    this.writable = writable;
    this.node = node;
  }

  at(index: Operand): Expr {
    return new Expr(scalarOf(this.element), { kind: 'load', pointer: this, index: operand(index, 'i32') });
  }

  plus(count: Operand): Pointer {
    const index = operand(count, 'i32');
    return index.known === 0 ? this : new Pointer(this.element, this.writable, { kind: 'offset', base: this, index });
  }

  as(element: ElementType): Pointer {
    return element === this.element ? this : new Pointer(element, this.writable, { kind: 'cast', base: this });
  }
}

/** `name` says what the data is, such as `weights`; the printer adds the layer. */
export function table(name: string, element: ElementType, data: TensorData): Pointer {
  return new Pointer(element, false, { kind: 'table', table: { name, element, data } });
}
