/** Expressions and pointers as C. */
import { invariant } from '../../compiler/errors.ts';
import {
  type Arithmetic,
  type Comparison,
  Expr,
  type Pointer,
  type Table,
  type Variable,
} from '../kernel/expression.ts';
import type { Value } from '../kernel/routine.ts';
import { numberLiteral, pointerType, SCALAR_TYPES } from './syntax.ts';

export interface Names {
  variable(variable: Variable): string;
  table(table: Table): string;
}

/** The outermost operator of a piece of C, as far as parentheses depend on it. */
type Form = 'primary' | 'unary' | 'product' | 'sum' | 'comparison' | 'shift' | 'and' | 'or' | 'xor' | 'select';

interface Printed {
  readonly text: string;
  readonly form: Form;
}

interface Operator {
  readonly symbol: string;
  readonly form: Form;
  /** The operands that need no parentheses. Mixes that -Wall questions are left out. */
  readonly left: readonly Form[];
  readonly right: readonly Form[];
}

const TIGHT: readonly Form[] = ['primary', 'unary'];
const TERMS: readonly Form[] = [...TIGHT, 'product'];
const SUMS: readonly Form[] = [...TERMS, 'sum'];

/** What has no entry is a function of the runtime header. */
const OPERATORS: Partial<Record<Arithmetic, Operator>> = {
  add: { symbol: '+', form: 'sum', left: SUMS, right: TERMS },
  sub: { symbol: '-', form: 'sum', left: SUMS, right: TERMS },
  mul: { symbol: '*', form: 'product', left: TERMS, right: TIGHT },
  div: { symbol: '/', form: 'product', left: TERMS, right: TIGHT },
  and: { symbol: '&', form: 'and', left: [...TIGHT, 'and'], right: TIGHT },
  or: { symbol: '|', form: 'or', left: [...TIGHT, 'or'], right: TIGHT },
  xor: { symbol: '^', form: 'xor', left: [...TIGHT, 'xor'], right: TIGHT },
  shl: { symbol: '<<', form: 'shift', left: TIGHT, right: TIGHT },
  shr: { symbol: '>>', form: 'shift', left: TIGHT, right: TIGHT },
};

const COMPARISONS: Readonly<Record<Comparison, string>> = { eq: '==', ne: '!=', lt: '<', le: '<=', gt: '>', ge: '>=' };

function operatorFor(op: Arithmetic, { type }: Expr): Operator | undefined {
  return type === 'f32' || (op === 'shl' && type !== 'u32') ? undefined : OPERATORS[op];
}

export class ValuePrinter {
  private readonly names: Names;

  constructor(names: Names) {
    this.names = names;
  }

  text(value: Value): string {
    return this.print(value).text;
  }

  element(pointer: Pointer, index: Expr): string {
    return `${this.operand(pointer, ['primary'])}[${this.text(index)}]`;
  }

  cast(type: string, value: Value): string {
    return `(${type})${this.operand(value, TIGHT)}`;
  }

  condition(value: Expr): string {
    const { text, form } = this.print(value);
    return ['primary', 'comparison', 'and', 'or'].includes(form) ? text : this.text(value.is('ne', 0));
  }

  /** As a compound assignment where it is one. */
  assignment(name: Value, value: Value): string {
    const { node } = value;
    const target = this.text(name);
    if (node.kind === 'offset' && node.base === name) return `${target} += ${this.text(node.index)}`;
    if (node.kind === 'arithmetic' && node.left === name) {
      const operator = operatorFor(node.op, node.left);
      if (operator) return `${target} ${operator.symbol}= ${this.text(node.right)}`;
    }
    return `${target} = ${this.text(value)}`;
  }

  private operand(value: Value, bare: readonly Form[]): string {
    const { text, form } = this.print(value);
    return bare.includes(form) ? text : `(${text})`;
  }

  private print(value: Value): Printed {
    return value instanceof Expr ? this.expression(value) : this.pointer(value);
  }

  private expression({ node, type }: Expr): Printed {
    invariant(type !== 'v128' && node.kind !== 'instruction', 'C has no vectors');
    switch (node.kind) {
      case 'literal':
        return { text: numberLiteral(node.value, type), form: 'unary' };
      case 'variable':
        return { text: this.names.variable(node.variable), form: 'primary' };
      case 'load':
        return { text: this.element(node.pointer, node.index), form: 'primary' };
      case 'arithmetic':
        return this.arithmetic(node.op, node.left, node.right);
      case 'compare': {
        const text = `${this.operand(node.left, SUMS)} ${COMPARISONS[node.op]} ${this.operand(node.right, SUMS)}`;
        return { text, form: 'comparison' };
      }
      case 'select': {
        const { condition, whenTrue, whenFalse } = node;
        const test = condition.node.kind === 'compare' ? condition : condition.is('ne', 0);
        const text = `${this.text(test)} ? ${this.operand(whenTrue, SUMS)} : ${this.operand(whenFalse, SUMS)}`;
        return { text, form: 'select' };
      }
      case 'convert':
        return { text: this.cast(SCALAR_TYPES[type], node.operand), form: 'unary' };
    }
  }

  private arithmetic(op: Arithmetic, left: Expr, right: Expr): Printed {
    const operator = operatorFor(op, left);
    if (!operator) return { text: `qc_${op}_${left.type}(${this.text(left)}, ${this.text(right)})`, form: 'primary' };
    const constant = right.known ?? 0;
    if (operator.form === 'sum' && constant < 0 && constant > -(2 ** 31)) {
      return this.expression(op === 'add' ? left.sub(-constant) : left.add(-constant));
    }
    const text = `${this.operand(left, operator.left)} ${operator.symbol} ${this.operand(right, operator.right)}`;
    return { text, form: operator.form };
  }

  private pointer(pointer: Pointer): Printed {
    const { node } = pointer;
    switch (node.kind) {
      case 'variable':
        return { text: this.names.variable(node.variable), form: 'primary' };
      case 'table':
        return { text: this.names.table(node.table), form: 'primary' };
      case 'offset':
        return { text: `${this.operand(node.base, SUMS)} + ${this.operand(node.index, TERMS)}`, form: 'sum' };
      case 'cast':
        return { text: this.cast(pointerType(pointer), node.base), form: 'unary' };
    }
  }
}
