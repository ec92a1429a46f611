/** Expressions and pointers in WASM's text format. */
import { invariant } from '../../../compiler/errors.ts';
import {
  type Arithmetic,
  type Comparison,
  type Expr,
  type ExprType,
  type Instruction,
  Pointer,
} from '../../kernel/expression.ts';
import type { Value } from '../../kernel/routine.ts';
import { operandsOf } from '../../kernel/walk.ts';
import type { Layout } from '../layout.ts';
import { type Address, addressOf, foldableOffset } from './address.ts';
import type { Locals } from './locals.ts';
import { constant, form, loadOf, signOf, typeOf, wasmType } from './syntax.ts';

/** The module around a function. */
export interface Surroundings {
  readonly layout: Layout;
  /** Without it, only the instructions of WASM 1.0 are allowed. */
  readonly simd: boolean;
}

/** The first magnitude that an integer type cannot hold. */
const INTEGER_LIMITS: Partial<Record<ExprType, number>> = { i32: 2 ** 31, u32: 2 ** 32, i64: 2 ** 63 };

export class ValuePrinter {
  readonly #locals: Locals;
  readonly #module: Surroundings;

  constructor(locals: Locals, module: Surroundings) {
    this.#locals = locals;
    this.#module = module;
  }

  text(value: Value): string {
    return value instanceof Pointer ? this.#sum(addressOf(value, this.#module.layout)) : this.#expression(value);
  }

  condition(value: Expr): string {
    return this.text(typeOf(value) === 'i32' ? value : value.is('ne', 0));
  }

  instruction({ mnemonic, immediates, operands }: Instruction): string {
    invariant(this.#module.simd, `${mnemonic} is used in a module without SIMD`);
    const [first, ...rest] = operands;
    if (first instanceof Pointer) return this.access(mnemonic, first, rest, immediates);
    return form(mnemonic, ...immediates, ...operands.map((one) => this.text(one)));
  }

  access(mnemonic: string, pointer: Pointer, operands: readonly Value[], lanes: readonly number[] = []): string {
    const address = addressOf(pointer, this.#module.layout);
    const offset = foldableOffset(address, this.#locals.counters);
    const rest = this.#sum({ ...address, displacement: address.displacement - offset });
    return form(mnemonic, `offset=${offset}`, ...lanes, rest, ...operands.map((one) => this.text(one)));
  }

  #sum({ base, terms, displacement }: Address): string {
    const parts = [
      ...(base ? [form('local.get', this.#locals.numberOf(base))] : []),
      ...terms.map((t) => this.text(t)),
    ];
    if (displacement !== 0 || parts.length === 0) parts.push(constant(displacement));
    return parts.reduce((sum, part) => form('i32.add', sum, part));
  }

  #expression({ node, type }: Expr): string {
    switch (node.kind) {
      case 'literal':
        return constant(node.value, type);
      case 'variable':
        return form('local.get', this.#locals.numberOf(node.variable));
      case 'load':
        return this.access(loadOf(node.pointer.element), node.pointer.plus(node.index), []);
      case 'arithmetic':
        return this.#arithmetic(node.op, node.left, node.right);
      case 'compare':
        return form(comparison(node.op, node.left.type), this.text(node.left), this.text(node.right));
      case 'select': {
        const sides = [node.whenTrue, node.whenFalse];
        const [test, yes, no] = [this.condition(node.condition), ...sides.map((side) => this.text(side))];
        if (!sides.some(mayTrap)) return form('select', yes, no, test);
        return form('if', form('result', wasmType(type)), test, form('then', yes), form('else', no));
      }
      case 'convert':
        return this.#convert(node.operand, type);
      case 'instruction':
        return this.instruction(node);
    }
  }

  #arithmetic(op: Arithmetic, left: Expr, right: Expr): string {
    const { type } = left;
    if (op === 'mulhi') return this.text(left.to('i64').mul(right.to('i64')).shr(32).to(type));
    if (op === 'min' || op === 'max') {
      const [[first, a], [second, b]] = [this.#twice(left), this.#twice(right)];
      return form('select', first, second, form(comparison(op === 'min' ? 'lt' : 'gt', type), a, b));
    }
    const sign = op === 'div' || op === 'shr' ? signOf(type) : '';
    // A shift's count has the width of what it shifts.
    return form(`${wasmType(type)}.${op}${sign}`, this.text(left), this.text(right.to(type)));
  }

  #convert(value: Expr, to: ExprType): string {
    const [from, target] = [typeOf(value), wasmType(to)];
    if (from === target) return this.text(value);
    if (to === 'f32') return form(`f32.convert_${from}${signOf(value.type)}`, this.text(value));
    if (from === 'f32') return this.#truncate(value, to);
    return form(to === 'i64' ? `i64.extend_i32${signOf(value.type)}` : 'i32.wrap_i64', this.text(value));
  }

  /** A kernel may convert a float that does not fit and then discard the result, so this must not trap. */
  #truncate(value: Expr, to: ExprType): string {
    const type = wasmType(to);
    if (this.#module.simd) return form(`${type}.trunc_sat_f32${signOf(to)}`, this.text(value));
    const limit = INTEGER_LIMITS[to] ?? 0;
    const [first, again] = this.#twice(value);
    const aboveLeast =
      to === 'u32' ? form('f32.gt', again, constant(-1, 'f32')) : form('f32.ge', again, constant(-limit, 'f32'));
    const fits = form('i32.and', aboveLeast, form('f32.lt', again, constant(limit, 'f32')));
    return form(`${type}.trunc_f32${signOf(to)}`, form('select', first, constant(0, 'f32'), fits));
  }

  /** Text that computes the value, and text that gives it again afterwards. */
  #twice(value: Expr): [first: string, again: string] {
    const text = this.text(value);
    if (operandsOf(value).length === 0) return [text, text];
    const temporary = this.#locals.temporary(typeOf(value));
    return [form('local.tee', temporary, text), form('local.get', temporary)];
  }
}

function comparison(op: Comparison, type: ExprType): string {
  return `${wasmType(type)}.${op}${op === 'eq' || op === 'ne' ? '' : signOf(type)}`;
}

function mayTrap(value: Value): boolean {
  const { node } = value;
  const divides = node.kind === 'arithmetic' && node.op === 'div' && node.left.type !== 'f32' && !node.right.known;
  return divides || operandsOf(value).some(mayTrap);
}
