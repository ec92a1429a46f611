/** A routine as a C function. */
import { invariant } from '../../compiler/errors.ts';
import { ELEMENT_TYPES, type ElementType } from '../../compiler/graph/tensor.ts';
import { Expr, type Table, type Variable } from '../kernel/expression.ts';
import type { Assembly, Branch, Loop, Routine, Statement, Value } from '../kernel/routine.ts';
import { neededIn, variableOf } from '../kernel/walk.ts';
import { ValuePrinter } from './print-value.ts';
import { Scope } from './scope.ts';
import { comment, elementType, indented, pointerType, SCALAR_TYPES } from './syntax.ts';

/** The file around a function. Asking for a name defines the thing, ahead of the function. */
export interface FileNames {
  readonly scope: Scope;
  table(table: Table): string;
  routine(routine: Routine): string;
}

/** Wider elements align themselves, and an explicit alignment could lower theirs. */
export function wordAligned(element: ElementType): string {
  return `${ELEMENT_TYPES[element].bytes < 4 ? 'QC_ALIGNED ' : ''}${elementType(element)}`;
}

export function printRoutine(routine: Routine, name: string, file: FileNames): string[] {
  return new RoutinePrinter(routine, file).print(name);
}

function assemblyFunction({ lines }: Assembly, name: string, parameters: readonly string[]): string[] {
  const strings = lines.map((line) => JSON.stringify(`${line.endsWith(':') ? '' : '  '}${line}\n`));
  const signature = `QC_ASSEMBLY void ${name}(${parameters.map((one) => `${one} QC_UNUSED`).join(', ') || 'void'})`;
  return [`${signature} {`, '  __asm__(', ...indented(indented(strings)), '  );', '}'];
}

class RoutinePrinter {
  private readonly routine: Routine;
  private readonly file: FileNames;
  private readonly needed: ReadonlySet<Variable | undefined>;
  private readonly names = new Map<Variable | undefined, string>();
  private readonly values: ValuePrinter;

  constructor(routine: Routine, file: FileNames) {
    this.routine = routine;
    this.file = file;
    this.needed = neededIn(routine);
    this.values = new ValuePrinter({ variable: (variable) => this.nameOf(variable), table: (one) => file.table(one) });
  }

  print(name: string): string[] {
    const { parameters, body, assembly } = this.routine;
    const scope = new Scope(this.file.scope);
    const declarations = parameters.map((parameter) => this.declare(parameter, scope));
    const unused = parameters.filter((parameter) => !this.needed.has(variableOf(parameter)));
    const portable = [
      `QC_ROUTINE void ${name}(${declarations.join(', ') || 'void'}) {`,
      ...unused.map((parameter) => `  (void)${this.values.text(parameter)};`),
      ...this.block(body, scope),
      '}',
    ];
    const heading = this.routine.comment ? [comment(this.routine.comment)] : [];
    if (!assembly) return [...heading, ...portable];
    const tuned = assemblyFunction(assembly, name, declarations);
    return [...heading, `#if ${assembly.condition}`, ...tuned, '#else', ...portable, '#endif'];
  }

  private nameOf(variable: Variable): string {
    const name = this.names.get(variable);
    invariant(name, `${this.routine.name} uses ${variable.name} without declaring it`);
    return name;
  }

  private claim(value: Value, scope: Scope): string {
    const variable = variableOf(value);
    invariant(variable, `${this.routine.name} declares something that is no variable`);
    const name = scope.claim(variable.name);
    this.names.set(variable, name);
    return name;
  }

  private declare(value: Value, scope: Scope): string {
    if (!(value instanceof Expr)) return `${pointerType(value)}${this.claim(value, scope)}`;
    invariant(value.type !== 'v128', 'C has no vectors');
    return `${SCALAR_TYPES[value.type]} ${this.claim(value, scope)}`;
  }

  private block(statements: readonly Statement[], scope: Scope): string[] {
    const kept = statements.filter((one) => !('name' in one) || this.needed.has(variableOf(one.name)));
    return indented(kept.flatMap((statement) => this.statement(statement, scope)));
  }

  private statement(statement: Statement, scope: Scope): string[] {
    const { values } = this;
    invariant(statement.kind !== 'instruction', 'C has no vectors');
    switch (statement.kind) {
      case 'comment':
        return [comment(statement.text)];
      case 'declare':
        return [`${this.declare(statement.name, scope)} = ${values.text(statement.value)};`];
      case 'array':
        return [`${wordAligned(statement.name.element)} ${this.claim(statement.name, scope)}[${statement.length}];`];
      case 'assign':
        return statement.name === statement.value ? [] : [`${values.assignment(statement.name, statement.value)};`];
      case 'store': {
        const { pointer, index, value } = statement;
        const narrows = ELEMENT_TYPES[pointer.element].bytes < 4;
        const stored = narrows ? values.cast(elementType(pointer.element), value) : values.text(value);
        return [`${values.element(pointer, index)} = ${stored};`];
      }
      case 'copy':
        return [`qc_copy(${values.text(statement.to)}, ${values.text(statement.from)}, ${statement.bytes});`];
      case 'call':
        return [
          `${this.file.routine(statement.routine)}(${statement.args.map((arg) => values.text(arg)).join(', ')});`,
        ];
      case 'loop':
        return this.loop(statement, new Scope(scope));
      case 'branch':
        return this.branch(statement, scope);
    }
  }

  private loop({ index, from, to, step, body }: Loop, scope: Scope): string[] {
    const { values } = this;
    const start = `${this.declare(index, scope)} = ${values.text(from)}`;
    const next = step === 1 ? `${values.text(index)}++` : `${values.text(index)} += ${step}`;
    return [`for (${start}; ${values.text(index.is('lt', to))}; ${next}) {`, ...this.block(body, scope), '}'];
  }

  private branch({ condition, whenTrue, whenFalse }: Branch, scope: Scope): string[] {
    const [taken, otherwise] = [whenTrue, whenFalse].map((block) => this.block(block, new Scope(scope)));
    const rest = otherwise.length > 0 ? ['} else {', ...otherwise] : [];
    return [`if (${this.values.condition(condition)}) {`, ...taken, ...rest, '}'];
  }
}
