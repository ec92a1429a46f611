/** A layer's constants as immediates where channels share them, and otherwise as tables of the narrowest type. */
import { ELEMENT_TYPES, type ElementType, rangeOf, tensor } from '../../compiler/graph/tensor.ts';
import type { PerChannel, ValueType } from '../../compiler/program/epilogue.ts';
import { type Expr, literal, type Operand, type Pointer, type Scalar, table } from './expression.ts';

export const SCALARS: Readonly<Record<ValueType, Scalar>> = { int32: 'i32', int64: 'i64', float32: 'f32' };

const NARROWEST_FIRST: readonly ElementType[] = ['int8', 'uint8', 'int16', 'uint16', 'int32'];

export function narrowestElement(values: ArrayLike<number>): ElementType {
  const { min, max } = rangeOf(values);
  return NARROWEST_FIRST.find((type) => ELEMENT_TYPES[type].min <= min && max <= ELEMENT_TYPES[type].max) ?? 'int64';
}

/** A table whose entries convert to `type` without loss. */
export function narrowTable(name: string, values: ArrayLike<number>, type: Scalar = 'i32'): Pointer {
  const element = type === 'f32' ? 'float32' : narrowestElement(values);
  return table(name, element, tensor(element, [values.length], values).data);
}

export type Lookup = (index: Operand) => Expr;

export function lookup(name: string, values: PerChannel, type: Scalar = 'i32'): Lookup {
  if (values.every((value) => Object.is(value, values[0]))) return () => literal(values[0], type);
  const entries = narrowTable(name, values, type);
  return (index) => entries.at(index).to(type);
}
