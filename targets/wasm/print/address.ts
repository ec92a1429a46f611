/** Splits a pointer into what is computed at run time and a constant, which an access can carry as its offset. */
import { ELEMENT_TYPES } from '../../../compiler/graph/tensor.ts';
import { type Expr, literal, type Pointer, type Variable } from '../../kernel/expression.ts';
import { FIRST_ADDRESS, type Layout } from '../layout.ts';

/** The sum of all three, in bytes. */
export interface Address {
  readonly base?: Variable;
  readonly terms: readonly Expr[];
  readonly displacement: number;
}

export function addressOf({ node, element }: Pointer, layout: Layout): Address {
  switch (node.kind) {
    case 'table':
      return { terms: [], displacement: layout.addressOf(node.table) };
    case 'variable':
      return layout.holds(node.variable)
        ? { terms: [], displacement: layout.addressOf(node.variable) }
        : { base: node.variable, terms: [], displacement: 0 };
    case 'cast':
      return addressOf(node.base, layout);
    case 'offset': {
      const { base, terms, displacement } = addressOf(node.base, layout);
      const [rest, known] = splitConstant(node.index.mul(ELEMENT_TYPES[element].bytes));
      return { base, terms: rest.known === 0 ? terms : [...terms, rest], displacement: (displacement + known) | 0 };
    }
  }
}

function splitConstant(index: Expr): [rest: Expr, constant: number] {
  const { node } = index;
  if (node.kind === 'literal') return [literal(0), node.value];
  if (node.kind !== 'arithmetic' || !['add', 'sub', 'mul'].includes(node.op)) return [index, 0];
  const [[left, a], [right, b]] = [splitConstant(node.left), splitConstant(node.right)];
  if (node.op === 'add') return [left.add(right), a + b];
  if (node.op === 'sub') return [left.sub(right), a - b];
  return right.known === 0 ? [left.mul(b), Math.imul(a, b)] : [index, 0];
}

/**
 * An access adds its offset without wrapping, so what remains of the address must not be negative. `counters` are the
 * variables that never are.
 */
export function foldableOffset({ terms, displacement }: Address, counters: ReadonlySet<Variable>): number {
  if (displacement < 0) return 0;
  return terms.every((term) => isNatural(term, counters)) ? displacement : displacement % FIRST_ADDRESS;
}

export function isNatural({ node }: Expr, counters: ReadonlySet<Variable>): boolean {
  if (node.kind === 'literal') return node.value >= 0;
  if (node.kind === 'variable') return counters.has(node.variable);
  if (node.kind === 'load') return ['uint8', 'uint16'].includes(node.pointer.element);
  if (node.kind !== 'arithmetic') return false;
  if (node.op === 'and') return isNatural(node.right, counters);
  return (node.op === 'add' || node.op === 'mul') && isNatural(node.left, counters) && isNatural(node.right, counters);
}
