/** The kernel language's types, literals and accesses in WASM's text format. */
import { ELEMENT_TYPES, type ElementType } from '../../../compiler/graph/tensor.ts';
import { Expr, type ExprType, scalarOf } from '../../kernel/expression.ts';
import type { Value } from '../../kernel/routine.ts';

export type WasmType = Exclude<ExprType, 'u32'>;

export function wasmType(type: ExprType): WasmType {
  return type === 'u32' ? 'i32' : type;
}

export function typeOf(value: Value): WasmType {
  return value instanceof Expr ? wasmType(value.type) : 'i32';
}

export function form(...parts: readonly (string | number)[]): string {
  return `(${parts.join(' ')})`;
}

export function constant(value: number, type: ExprType = 'i32'): string {
  if (type === 'f32') return form('f32.const', floatText(Math.fround(value)));
  if (type !== 'i64') return form('i32.const', value | 0);
  // A double cannot hold the largest int64, and rounds it up.
  return form('i64.const', String(value >= 2 ** 63 ? 2n ** 63n - 1n : BigInt(value)));
}

function floatText(value: number): string {
  if (Number.isNaN(value)) return 'nan';
  return Object.is(value, -0) ? '-0' : String(value).replace('Infinity', 'inf');
}

export function loadOf(element: ElementType): string {
  const { bytes, min } = ELEMENT_TYPES[element];
  return bytes < 4 ? `i32.load${8 * bytes}_${min < 0 ? 's' : 'u'}` : `${wasmType(scalarOf(element))}.load`;
}

export function storeOf(element: ElementType): string {
  const { bytes } = ELEMENT_TYPES[element];
  return bytes < 4 ? `i32.store${8 * bytes}` : `${wasmType(scalarOf(element))}.store`;
}

/** For instructions that tell signed from unsigned. */
export function signOf(type: ExprType): string {
  return type === 'f32' ? '' : type === 'u32' ? '_u' : '_s';
}
