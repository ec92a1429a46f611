import { QcError } from '../../errors.ts';
import type { Value } from '../../graph/graph.ts';
import type { Importers, SourceNode } from '../source-node.ts';

export const BRANCHES: Importers = {
  If: takeBranch,
};

/** Exporters branch on shapes, which are known here. The other branch is never looked at. */
function takeBranch(node: SourceNode): Value[] {
  const { data } = node.constantInput(0, 'condition');
  if (data.length !== 1) throw new QcError('its condition must be a single value');
  return node.scope.inline(node.attributes.graph(data[0] ? 'then_branch' : 'else_branch'));
}
