/** The routines and tables that a module needs, each once, and each after all that it uses. */
import type { Table } from '../kernel/expression.ts';
import { routineKey } from '../kernel/identity.ts';
import type { Routine } from '../kernel/routine.ts';
import { calleesOf, tablesOf } from '../kernel/walk.ts';

export interface Contents {
  readonly routines: readonly Routine[];
  readonly tables: readonly Table[];
}

export function contentsOf(roots: readonly Routine[]): Contents {
  const routines = new Map<string, Routine>();
  const tables = new Set<Table>();
  const visit = (routine: Routine): void => {
    if (routines.has(routineKey(routine))) return;
    for (const table of tablesOf(routine)) {
      if (table.computed) visit(table.computed.fill);
      tables.add(table);
    }
    for (const callee of calleesOf(routine)) visit(callee);
    routines.set(routineKey(routine), routine);
  };
  for (const root of roots) visit(root);
  return { routines: [...routines.values()], tables: [...tables] };
}
