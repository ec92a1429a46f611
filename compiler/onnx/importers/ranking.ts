import { QcError } from '../../errors.ts';
import type { Value } from '../../graph/graph.ts';
import type { Top } from '../../graph/operations.ts';
import { type Importers, resolveAxis, type SourceNode } from '../source-node.ts';

export const RANKING: Importers = {
  ArgMax: (node) => indexOfBest(node, 'max'),
  ArgMin: (node) => indexOfBest(node, 'min'),
  TopK: { 1: (node) => topK(node, [node.attributes.int('k')]), 10: (node) => topK(node, node.integersInput(1, 'k')) },
};

function indexOfBest(node: SourceNode, fn: Top['fn']): Value {
  const { attributes } = node;
  const x = node.input(0);
  const axis = resolveAxis(attributes.int('axis', 0), x.shape);
  const ties = attributes.flag('select_last_index') ? 'last' : 'first';
  const index = node.emit({ kind: 'top', fn, axis, count: 1, ties, yields: 'indices' }, x);
  return attributes.flag('keepdims', true) ? index : node.reshape(index, x.shape.toSpliced(axis, 1));
}

/** `sorted = 0` allows any order, and so the sorted one. */
function topK(node: SourceNode, k: readonly number[]): Value[] {
  if (k.length !== 1) throw new QcError('its k must be a single number');
  const x = node.input(0);
  const axis = resolveAxis(node.attributes.int('axis', -1), x.shape);
  const fn = node.attributes.flag('largest', true) ? 'max' : 'min';
  const top = { kind: 'top', fn, axis, count: k[0], ties: 'first' } as const;
  const values = node.emit(top.count === 1 ? { kind: 'reduce', fn, axes: [axis] } : { ...top, yields: 'values' }, x);
  return [values, node.emit({ ...top, yields: 'indices' }, x)];
}
