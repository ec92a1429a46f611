import { invariant } from '../../../compiler/errors.ts';
import type { Variable } from '../../kernel/expression.ts';
import type { Value } from '../../kernel/routine.ts';
import { variableOf } from '../../kernel/walk.ts';
import { typeOf, type WasmType } from './syntax.ts';

/** The locals of one function, by number. */
export class Locals {
  readonly types: WasmType[] = [];
  /** The variables that are never negative. */
  readonly counters = new Set<Variable>();
  readonly #numbers = new Map<Variable | undefined, number>();
  readonly #temporaries: number[] = [];
  readonly #busy = new Set<number>();

  declare(name: Value): number {
    const number = this.types.push(typeOf(name)) - 1;
    this.#numbers.set(variableOf(name), number);
    return number;
  }

  numberOf(variable: Variable | undefined): number {
    const number = this.#numbers.get(variable);
    invariant(number !== undefined, `a kernel uses ${variable?.name} without declaring it`);
    return number;
  }

  /** Holds its value until the next statement. Reuse keeps the optimiser's work small. */
  temporary(type: WasmType): number {
    let number = this.#temporaries.find((other) => this.types[other] === type && !this.#busy.has(other));
    if (number === undefined) {
      number = this.types.push(type) - 1;
      this.#temporaries.push(number);
    }
    this.#busy.add(number);
    return number;
  }

  startStatement(): void {
    this.#busy.clear();
  }
}
