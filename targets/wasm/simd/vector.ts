/**
 * SIMD128 in the kernel language, under the names of WASM's text format: `i32x4.dot_i16x8_s(a, b)`. A vector is an
 * `Expr` of type `v128`, for `let`, `set` and parameters. An expression is computed wherever it is used, so name what
 * is used twice. Memory is addressed as `pointer[index]`, in the pointer's elements, and needs no alignment.
 */
import { invariant } from '../../../compiler/errors.ts';
import { Expr, type ExprType, type Operand, operand, type Pointer, type Scalar } from '../../kernel/expression.ts';
import type { Block, Value } from '../../kernel/routine.ts';

export const VECTOR_BYTES = 16;

export type Vector = Expr;

type Load = (pointer: Pointer, index?: Operand) => Vector;
type LaneLoad = (pointer: Pointer, index: Operand, into: Vector, lane: number) => Vector;
type LaneStore = (code: Block, pointer: Pointer, index: Operand, from: Vector, lane: number) => void;

export function instruction(
  mnemonic: string,
  operands: readonly Value[],
  immediates: readonly number[] = [],
  type: ExprType = 'v128',
): Expr {
  return new Expr(type, { kind: 'instruction', mnemonic, operands, immediates });
}

function vector(value: Vector): Vector {
  return operand(value, 'v128');
}

/** Words have no sign in WASM, so an i32 lane takes a u32 too. */
function scalar(value: Operand, type: Scalar): Expr {
  return operand(typeof value !== 'number' && value.type === 'u32' ? value.to('i32') : value, type);
}

function family<Name extends string, Build>(
  shape: string,
  names: readonly Name[],
  build: (mnemonic: string) => Build,
): Record<Name, Build> {
  return Object.fromEntries(names.map((name) => [name, build(`${shape}.${name}`)])) as Record<Name, Build>;
}

function unary(mnemonic: string): (a: Vector) => Vector {
  return (a) => instruction(mnemonic, [vector(a)]);
}

function binary(mnemonic: string): (a: Vector, b: Vector) => Vector {
  return (a, b) => instruction(mnemonic, [vector(a), vector(b)]);
}

function shift(mnemonic: string): (a: Vector, count: Operand) => Vector {
  return (a, count) => (count === 0 ? a : instruction(mnemonic, [vector(a), scalar(count, 'i32')]));
}

function summary(mnemonic: string): (a: Vector) => Expr {
  return (a) => instruction(mnemonic, [vector(a)], [], 'i32');
}

function extract(mnemonic: string, type: Scalar = 'i32'): (a: Vector, lane: number) => Expr {
  return (a, lane) => instruction(mnemonic, [vector(a)], [lane], type);
}

function load(mnemonic: string): Load {
  return (pointer, index = 0) => instruction(mnemonic, [pointer.plus(index)]);
}

function laneLoad(mnemonic: string): LaneLoad {
  return (pointer, index, into, lane) => instruction(mnemonic, [pointer.plus(index), vector(into)], [lane]);
}

function store(code: Block, mnemonic: string, to: Pointer, from: Vector, immediates: readonly number[]): void {
  invariant(to.writable, 'a kernel stores through a read-only pointer');
  code.perform({ mnemonic, operands: [to, vector(from)], immediates });
}

function laneStore(mnemonic: string): LaneStore {
  return (code, pointer, index, from, lane) => store(code, mnemonic, pointer.plus(index), from, [lane]);
}

interface Lanes {
  /** One number for each lane. */
  const(lanes: readonly (number | bigint)[]): Vector;
  splat(value: Operand): Vector;
  replace_lane(a: Vector, lane: number, value: Operand): Vector;
}

type Pack = (values: readonly (number | bigint)[]) => { readonly buffer: ArrayBufferLike };

function lanes(shape: string, count: number, type: Scalar, pack: Pack): Lanes {
  const constant = (values: readonly (number | bigint)[]): Vector => {
    invariant(values.length === count, `${shape} is given ${values.length} lanes`);
    return instruction('v128.const i32x4', [], [...new Int32Array(pack(values).buffer)]);
  };
  return {
    const: constant,
    splat(value: Operand): Vector {
      const lane = scalar(value, type);
      return lane.known === undefined
        ? instruction(`${shape}.splat`, [lane])
        : constant(new Array<number>(count).fill(lane.known));
    },
    replace_lane: (a, lane, value) => instruction(`${shape}.replace_lane`, [vector(a), scalar(value, type)], [lane]),
  };
}

/** Picks `count` lanes from those of `a` followed by those of `b`. */
function shuffle(count: number): (a: Vector, b: Vector, picks: readonly number[]) => Vector {
  const width = VECTOR_BYTES / count;
  return (a, b, picks) => {
    invariant(picks.length === count, `a shuffle of ${count} lanes picks ${picks.length}`);
    const bytes = picks.flatMap((lane) => Array.from({ length: width }, (_, byte) => lane * width + byte));
    return instruction('i8x16.shuffle', [vector(a), vector(b)], bytes);
  };
}

const SHIFTS = ['shl', 'shr_s', 'shr_u'] as const;
const SUMMARIES = ['all_true', 'bitmask'] as const;
const SIGNED = ['add', 'sub', 'eq', 'ne', 'lt_s', 'le_s', 'gt_s', 'ge_s'] as const;
const ORDERED = [...SIGNED, 'lt_u', 'le_u', 'gt_u', 'ge_u', 'min_s', 'min_u', 'max_s', 'max_u'] as const;
const SATURATING = ['add_sat_s', 'add_sat_u', 'sub_sat_s', 'sub_sat_u', 'avgr_u'] as const;

function signs<Name extends string>(...names: Name[]): `${Name}_${'s' | 'u'}`[] {
  return names.flatMap((name) => [`${name}_s` as const, `${name}_u` as const]);
}

export const v128 = {
  zero: instruction('v128.const i32x4', [], [0, 0, 0, 0]),
  not: unary('v128.not'),
  any_true: summary('v128.any_true'),
  ...family('v128', ['and', 'or', 'xor', 'andnot'], binary),
  /** The bits of `a` where `mask` is set, and of `b` elsewhere. */
  bitselect: (a: Vector, b: Vector, mask: Vector): Vector => instruction('v128.bitselect', [a, b, mask].map(vector)),
  ...family('v128', ['load', 'load32_zero', 'load64_zero', ...signs('load8x8', 'load16x4', 'load32x2')], load),
  ...family('v128', ['load8_splat', 'load16_splat', 'load32_splat', 'load64_splat'], load),
  ...family('v128', ['load8_lane', 'load16_lane', 'load32_lane', 'load64_lane'], laneLoad),
  ...family('v128', ['store8_lane', 'store16_lane', 'store32_lane', 'store64_lane'], laneStore),
  store: (code: Block, pointer: Pointer, index: Operand, from: Vector): void =>
    store(code, 'v128.store', pointer.plus(index), from, []),
};

export const i8x16 = {
  ...lanes('i8x16', 16, 'i32', (values) => Int8Array.from(values, Number)),
  shuffle: shuffle(16),
  ...family('i8x16', signs('extract_lane'), extract),
  ...family('i8x16', SHIFTS, shift),
  ...family('i8x16', SUMMARIES, summary),
  ...family('i8x16', ['abs', 'neg', 'popcnt'], unary),
  ...family('i8x16', [...ORDERED, ...SATURATING, 'swizzle', ...signs('narrow_i16x8')], binary),
};

export const i16x8 = {
  ...lanes('i16x8', 8, 'i32', (values) => Int16Array.from(values, Number)),
  shuffle: shuffle(8),
  ...family('i16x8', signs('extract_lane'), extract),
  ...family('i16x8', SHIFTS, shift),
  ...family('i16x8', SUMMARIES, summary),
  ...family('i16x8', ['abs', 'neg', ...signs('extend_low_i8x16', 'extend_high_i8x16', 'extadd_pairwise_i8x16')], unary),
  ...family('i16x8', [...ORDERED, ...SATURATING, 'mul', 'q15mulr_sat_s'], binary),
  ...family('i16x8', signs('narrow_i32x4', 'extmul_low_i8x16', 'extmul_high_i8x16'), binary),
};

export const i32x4 = {
  ...lanes('i32x4', 4, 'i32', (values) => Int32Array.from(values, Number)),
  shuffle: shuffle(4),
  extract_lane: extract('i32x4.extract_lane'),
  ...family('i32x4', SHIFTS, shift),
  ...family('i32x4', SUMMARIES, summary),
  ...family('i32x4', ['abs', 'neg', ...signs('extend_low_i16x8', 'extend_high_i16x8', 'extadd_pairwise_i16x8')], unary),
  ...family('i32x4', [...signs('trunc_sat_f32x4'), 'trunc_sat_f64x2_s_zero'], unary),
  ...family('i32x4', [...ORDERED, 'mul', 'dot_i16x8_s', ...signs('extmul_low_i16x8', 'extmul_high_i16x8')], binary),
};

export const i64x2 = {
  ...lanes('i64x2', 2, 'i64', (values) => BigInt64Array.from(values.map(BigInt))),
  shuffle: shuffle(2),
  extract_lane: extract('i64x2.extract_lane', 'i64'),
  ...family('i64x2', SHIFTS, shift),
  ...family('i64x2', SUMMARIES, summary),
  ...family('i64x2', ['abs', 'neg', ...signs('extend_low_i32x4', 'extend_high_i32x4')], unary),
  ...family('i64x2', [...SIGNED, 'mul', ...signs('extmul_low_i32x4', 'extmul_high_i32x4')], binary),
};

export const f32x4 = {
  ...lanes('f32x4', 4, 'f32', (values) => Float32Array.from(values, Number)),
  extract_lane: extract('f32x4.extract_lane', 'f32'),
  ...family('f32x4', ['abs', 'neg', 'sqrt', 'ceil', 'floor', 'trunc', 'nearest', ...signs('convert_i32x4')], unary),
  ...family('f32x4', ['add', 'sub', 'mul', 'div', 'min', 'max', 'pmin', 'pmax'], binary),
  ...family('f32x4', ['eq', 'ne', 'lt', 'le', 'gt', 'ge'], binary),
};
