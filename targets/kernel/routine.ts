/** Statements and routines of the kernel language, and the builder that writes them. */
import { invariant } from '../../compiler/errors.ts';
import { ELEMENT_TYPES, type ElementType } from '../../compiler/graph/tensor.ts';
import {
  Expr,
  type ExprType,
  type Instruction,
  literal,
  type Operand,
  operand,
  Pointer,
  scalarOf,
} from './expression.ts';

/** What a variable or parameter holds. */
export type Value = Expr | Pointer;

export type Statement =
  | { readonly kind: 'comment'; readonly text: string }
  | { readonly kind: 'declare'; readonly name: Value; readonly value: Value }
  | { readonly kind: 'array'; readonly name: Pointer; readonly length: number }
  | { readonly kind: 'assign'; readonly name: Value; readonly value: Value }
  | { readonly kind: 'store'; readonly pointer: Pointer; readonly index: Expr; readonly value: Expr }
  | { readonly kind: 'copy'; readonly to: Pointer; readonly from: Pointer; readonly bytes: number }
  | { readonly kind: 'call'; readonly routine: Routine; readonly args: readonly Value[] }
  | ({ readonly kind: 'instruction' } & Instruction)
  | Loop
  | Branch;

/** `for (index = from; index < to; index += step)`. The body changes neither the index nor `to`. */
export interface Loop {
  readonly kind: 'loop';
  readonly index: Expr;
  readonly from: Expr;
  readonly to: Expr;
  readonly step: number;
  /** The mean number of turns, for the cost model, where the bounds do not tell. */
  readonly turns?: number;
  readonly body: readonly Statement[];
}

export interface Branch {
  readonly kind: 'branch';
  readonly condition: Expr;
  /** How often the condition holds, for the cost model. */
  readonly likelihood: number;
  readonly whenTrue: readonly Statement[];
  readonly whenFalse: readonly Statement[];
}

/** A whole routine in one instruction set's assembly, under its C calling convention. */
export interface Assembly {
  /** The preprocessor condition under which it replaces the portable body. */
  readonly condition: string;
  readonly lines: readonly string[];
  readonly bytes: number;
  readonly stackBytes: number;
  /** Of one call, given those integer arguments that are known at compile time. */
  cycles(args: readonly (number | undefined)[]): number;
}

/** Routines that are the same but for their names are emitted once, so layers of one shape share their code. */
export interface Routine {
  readonly name: string;
  readonly comment?: string;
  readonly parameters: readonly Value[];
  readonly body: readonly Statement[];
  readonly assembly?: Assembly;
}

export function scalarParameter(name: string, type: ExprType = 'i32'): Expr {
  return new Expr(type, { kind: 'variable', variable: { name } });
}

export function readable(name: string, element: ElementType): Pointer {
  return new Pointer(element, false, { kind: 'variable', variable: { name } });
}

export function writable(name: string, element: ElementType): Pointer {
  return new Pointer(element, true, { kind: 'variable', variable: { name } });
}

export function routine(header: Omit<Routine, 'body'>, build: (code: Block) => void): Routine {
  return { ...header, body: statementsOf(build) };
}

function statementsOf(build: (code: Block) => void): Statement[] {
  const block = new Block();
  build(block);
  return block.statements;
}

export interface LoopBounds {
  readonly from?: Operand;
  readonly to: Operand;
  readonly step?: number;
  readonly turns?: number;
}

export class Block {
  readonly statements: Statement[] = [];

  comment(text: string): void {
    this.statements.push({ kind: 'comment', text });
  }

  /** Declares a variable, which `set` may change. */
  let(name: string, value: Operand): Expr {
    const initial = typeof value === 'number' ? literal(value) : value;
    const variable = scalarParameter(name, initial.type);
    this.statements.push({ kind: 'declare', name: variable, value: initial });
    return variable;
  }

  /** Names a value that is used more than once, unless it is a literal or a variable already. */
  named(name: string, value: Expr): Expr {
    return value.node.kind === 'literal' || value.node.kind === 'variable' ? value : this.let(name, value);
  }

  /** Declares a pointer variable, which `advance` and `point` may change. */
  pointer(name: string, value: Pointer): Pointer {
    const variable = (value.writable ? writable : readable)(name, value.element);
    this.statements.push({ kind: 'declare', name: variable, value });
    return variable;
  }

  /** A few uninitialised elements on the stack, aligned to a word. Anything large belongs in scratch. */
  array(name: string, element: ElementType, length: number): Pointer {
    const variable = writable(name, element);
    this.statements.push({ kind: 'array', name: variable, length });
    return variable;
  }

  set(variable: Expr, value: Operand): void {
    invariant(variable.node.kind === 'variable', 'a kernel assigns to something that is no variable');
    this.statements.push({ kind: 'assign', name: variable, value: operand(value, variable.type) });
  }

  increase(variable: Expr, amount: Operand): void {
    if (operand(amount, variable.type).known !== 0) this.set(variable, variable.add(amount));
  }

  point(variable: Pointer, value: Pointer): void {
    invariant(variable.node.kind === 'variable', 'a kernel moves a pointer that is no variable');
    invariant(variable.element === value.element, 'a kernel changes the element type of a pointer');
    if (value !== variable) this.statements.push({ kind: 'assign', name: variable, value });
  }

  advance(variable: Pointer, count: Operand): void {
    this.point(variable, variable.plus(count));
  }

  store(pointer: Pointer, index: Operand, value: Operand): void {
    invariant(pointer.writable, 'a kernel stores through a read-only pointer');
    const stored = operand(value, scalarOf(pointer.element));
    this.statements.push({ kind: 'store', pointer, index: operand(index, 'i32'), value: stored });
  }

  /** Stores a value of any type, converted to the element's. */
  storeConverted(pointer: Pointer, index: Operand, value: Expr): void {
    this.store(pointer, index, value.to(scalarOf(pointer.element)));
  }

  /** An instruction that gives no value: a store of a vector or a lane. */
  perform(instruction: Instruction): void {
    this.statements.push({ kind: 'instruction', ...instruction });
  }

  /** Copies `count` elements as they are. The two may overlap if `to` does not start after `from`. */
  copy(to: Pointer, from: Pointer, count: number): void {
    invariant(to.writable && to.element === from.element, 'a kernel copies to read-only data or to another type');
    this.statements.push({ kind: 'copy', to, from, bytes: count * ELEMENT_TYPES[to.element].bytes });
  }

  /** Loops from 0 unless told otherwise. A loop that is known to turn once or never leaves no loop behind. */
  for(name: string, bounds: Operand | LoopBounds, build: (code: Block, index: Expr) => void): void {
    const given: LoopBounds = typeof bounds === 'number' || bounds instanceof Expr ? { to: bounds } : bounds;
    const { step = 1, turns } = given;
    const [from, to] = [operand(given.from ?? 0, 'i32'), operand(given.to, 'i32')];
    if (from.known !== undefined && to.known !== undefined && from.known + step >= to.known) {
      if (from.known < to.known) build(this, from);
      return;
    }
    const index = scalarParameter(name);
    const body = statementsOf((code) => build(code, index));
    this.statements.push({ kind: 'loop', index, from, to, step, turns, body });
  }

  if(condition: Expr, then: (code: Block) => void, otherwise?: (code: Block) => void, likelihood = 0.5): void {
    const [whenTrue, whenFalse] = [statementsOf(then), otherwise ? statementsOf(otherwise) : []];
    this.statements.push({ kind: 'branch', condition, likelihood, whenTrue, whenFalse });
  }

  call(callee: Routine, ...args: readonly (Value | number)[]): void {
    invariant(args.length === callee.parameters.length, `${callee.name} is called with the wrong number of arguments`);
    const checked = callee.parameters.map((parameter, position): Value => {
      const arg = args[position];
      if (parameter instanceof Expr && !(arg instanceof Pointer)) return operand(arg, parameter.type);
      invariant(parameter instanceof Pointer && arg instanceof Pointer, `${callee.name} mixes up pointers and numbers`);
      invariant(arg.writable || !parameter.writable, `${callee.name} is given read-only data to write`);
      return arg.as(parameter.element);
    });
    this.statements.push({ kind: 'call', routine: callee, args: checked });
  }
}
