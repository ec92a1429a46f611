/** When two routines are one: the cost model counts such code once, and printers emit it once. */
import { createHash } from 'node:crypto';
import { Expr, type Table, type Variable } from './expression.ts';
import type { Routine, Statement, Value } from './routine.ts';
import { blocksOf, operandsOf, valuesOf } from './walk.ts';

const keys = new WeakMap<Routine, string>();
const tableNumbers = new WeakMap<Table, number>();
let tableCount = 0;

/** Equal for routines that differ only in names, comments and cost hints. It means nothing outside this process. */
export function routineKey(routine: Routine): string {
  const key = keys.get(routine) ?? createHash('sha256').update(structureOf(routine)).digest('base64url');
  keys.set(routine, key);
  return key;
}

function tableNumber(table: Table): number {
  const number = tableNumbers.get(table) ?? tableCount++;
  tableNumbers.set(table, number);
  return number;
}

function structureOf({ parameters, body, assembly }: Routine): string {
  const variables = new Map<Variable, number>();

  function valueDetail({ node }: Value): string | number {
    if (node.kind === 'literal') return Object.is(node.value, -0) ? '-0' : node.value;
    if (node.kind === 'table') return tableNumber(node.table);
    if (node.kind === 'instruction') return `${node.mnemonic} ${node.immediates}`;
    if (node.kind !== 'variable') return 'op' in node ? node.op : '';
    const number = variables.get(node.variable) ?? variables.size;
    variables.set(node.variable, number);
    return number;
  }

  function ofValue(value: Value): string {
    const type = value instanceof Expr ? value.type : `${value.element} ${value.writable}`;
    return `${value.node.kind} ${type} ${valueDetail(value)}(${operandsOf(value).map(ofValue)})`;
  }

  function statementDetail(statement: Statement): string {
    if (statement.kind === 'call') return routineKey(statement.routine);
    if (statement.kind === 'copy') return `${statement.bytes}`;
    if (statement.kind === 'instruction') return `${statement.mnemonic} ${statement.immediates}`;
    if (statement.kind === 'loop') return `${ofValue(statement.index)} ${statement.step}`;
    if (statement.kind === 'array') return `${ofValue(statement.name)} ${statement.length}`;
    return 'name' in statement ? ofValue(statement.name) : '';
  }

  function ofBlock(block: readonly Statement[]): string {
    const statements = block
      .filter(({ kind }) => kind !== 'comment')
      .map((one) => `${one.kind} ${statementDetail(one)}(${valuesOf(one).map(ofValue)})${blocksOf(one).map(ofBlock)}`);
    return `{${statements}}`;
  }

  return [parameters.map(ofValue), ofBlock(body), assembly?.condition, assembly?.lines.join('\n')].join('\n');
}
