/** What statements and values are made of, for analyses that treat every kind alike. */
import type { Table, Variable } from './expression.ts';
import type { Routine, Statement, Value } from './routine.ts';

export function operandsOf({ node }: Value): readonly Value[] {
  switch (node.kind) {
    case 'literal':
    case 'variable':
    case 'table':
      return [];
    case 'load':
      return [node.pointer, node.index];
    case 'arithmetic':
    case 'compare':
      return [node.left, node.right];
    case 'select':
      return [node.condition, node.whenTrue, node.whenFalse];
    case 'convert':
      return [node.operand];
    case 'instruction':
      return node.operands;
    case 'offset':
      return [node.base, node.index];
    case 'cast':
      return [node.base];
  }
}

/** What the statement itself evaluates, without the blocks inside it. */
export function valuesOf(statement: Statement): readonly Value[] {
  switch (statement.kind) {
    case 'comment':
    case 'array':
      return [];
    case 'declare':
    case 'assign':
      return [statement.value];
    case 'store':
      return [statement.pointer, statement.index, statement.value];
    case 'copy':
      return [statement.to, statement.from];
    case 'call':
      return statement.args;
    case 'instruction':
      return statement.operands;
    case 'loop':
      return [statement.from, statement.to];
    case 'branch':
      return [statement.condition];
  }
}

export function blocksOf(statement: Statement): readonly (readonly Statement[])[] {
  if (statement.kind === 'loop') return [statement.body];
  return statement.kind === 'branch' ? [statement.whenTrue, statement.whenFalse] : [];
}

/** At any depth, in the order of the source. */
export function allStatements(body: readonly Statement[]): Statement[] {
  return body.flatMap((statement) => [statement, ...blocksOf(statement).flatMap(allStatements)]);
}

export function forEachPart(value: Value, visit: (part: Value) => void): void {
  visit(value);
  for (const part of operandsOf(value)) forEachPart(part, visit);
}

export function variableOf({ node }: Value): Variable | undefined {
  return node.kind === 'variable' ? node.variable : undefined;
}

/** The tables that the body names, without those of its callees. */
export function tablesOf({ body }: Routine): Set<Table> {
  const tables = new Set<Table>();
  for (const value of allStatements(body).flatMap(valuesOf)) {
    forEachPart(value, ({ node }) => node.kind === 'table' && tables.add(node.table));
  }
  return tables;
}

export function calleesOf({ body }: Routine): Routine[] {
  return allStatements(body).flatMap((statement) => (statement.kind === 'call' ? [statement.routine] : []));
}

/** The variables that can affect memory or the flow of control. The rest need not be computed. */
export function neededIn({ body }: Routine): Set<Variable | undefined> {
  const needed = new Set<Variable | undefined>();
  const statements = allStatements(body).reverse();
  for (let before = -1; before < needed.size; ) {
    before = needed.size;
    for (const statement of statements) {
      if ('name' in statement && !needed.has(variableOf(statement.name))) continue;
      for (const value of valuesOf(statement)) forEachPart(value, (part) => needed.add(variableOf(part)));
    }
  }
  return needed;
}

/** The variables that change after their declaration. */
export function assignedIn({ body }: Routine): Set<Variable | undefined> {
  const assignments = allStatements(body).filter((statement) => statement.kind === 'assign');
  return new Set(assignments.map(({ name }) => variableOf(name)));
}
