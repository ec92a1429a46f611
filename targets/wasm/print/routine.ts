/** A routine as a function in WASM's text format. */
import type { Variable } from '../../kernel/expression.ts';
import { type Loop, type Routine, type Statement, scalarParameter, type Value } from '../../kernel/routine.ts';
import { neededIn, variableOf } from '../../kernel/walk.ts';
import { isNatural } from './address.ts';
import { expandCopy } from './copy.ts';
import { Locals } from './locals.ts';
import { form, storeOf } from './syntax.ts';
import { type Surroundings, ValuePrinter } from './value.ts';

export interface ModuleNames extends Surroundings {
  nameOf(routine: Routine): string;
}

export function printRoutine(routine: Routine, module: ModuleNames): string {
  return new RoutinePrinter(routine, module).print();
}

class RoutinePrinter {
  readonly #routine: Routine;
  readonly #module: ModuleNames;
  readonly #needed: ReadonlySet<Variable | undefined>;
  readonly #locals = new Locals();
  readonly #values: ValuePrinter;

  constructor(routine: Routine, module: ModuleNames) {
    this.#routine = routine;
    this.#module = module;
    this.#needed = neededIn(routine);
    this.#values = new ValuePrinter(this.#locals, module);
  }

  print(): string {
    const { parameters, body } = this.#routine;
    for (const parameter of parameters) this.#locals.declare(parameter);
    const statements = this.#block(body);
    const locals = this.#locals.types.map((type, number) => form(number < parameters.length ? 'param' : 'local', type));
    return form('func', this.#module.nameOf(this.#routine), locals.join(' '), statements);
  }

  #block(statements: readonly Statement[]): string {
    const kept = statements.filter((one) => !('name' in one) || this.#needed.has(variableOf(one.name)));
    return kept.map((statement) => this.#statement(statement)).join('\n');
  }

  #statement(statement: Statement): string {
    const values = this.#values;
    this.#locals.startStatement();
    switch (statement.kind) {
      case 'comment':
      case 'array':
        return '';
      case 'declare':
        return this.#declare(statement.name, statement.value);
      case 'assign':
        return this.#assign(statement.name, statement.value);
      case 'store': {
        const { pointer, index, value } = statement;
        return values.access(storeOf(pointer.element), pointer.plus(index), [value]);
      }
      case 'instruction':
        return values.instruction(statement);
      case 'copy':
        return expandCopy(statement, this.#module.simd)
          .map((one) => this.#statement(one))
          .join('\n');
      case 'call':
        return form('call', this.#module.nameOf(statement.routine), ...statement.args.map((arg) => values.text(arg)));
      case 'loop':
        return this.#loop(statement);
      case 'branch': {
        const test = values.condition(statement.condition);
        const [taken, otherwise] = [statement.whenTrue, statement.whenFalse].map((block) => this.#block(block));
        return form('if', test, form('then', taken), otherwise && form('else', otherwise));
      }
    }
  }

  #declare(name: Value, value: Value): string {
    const text = this.#values.text(value);
    return form('local.set', this.#locals.declare(name), text);
  }

  #assign(name: Value, value: Value): string {
    return form('local.set', this.#locals.numberOf(variableOf(name)), this.#values.text(value));
  }

  /** Tests at the bottom, so that a turn takes one branch. */
  #loop({ index, from, to, step, body }: Loop): string {
    const end = to.known === undefined ? scalarParameter('end') : to;
    const start = [this.#declare(index, from), end === to ? '' : this.#declare(end, to)];
    const counter = variableOf(index);
    if (counter && isNatural(from, this.#locals.counters)) this.#locals.counters.add(counter);
    const goesOn = this.#values.text(index.is('lt', end));
    const loop = form('loop', this.#block(body), this.#assign(index, index.add(step)), form('br_if', 0, goesOn));
    const surelyTurns = from.known !== undefined && to.known !== undefined && from.known < to.known;
    return [...start, surelyTurns ? loop : form('if', goesOn, form('then', loop))].join('\n');
  }
}
