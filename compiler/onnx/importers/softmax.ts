import type { Value } from '../../graph/graph.ts';
import { elementCount } from '../../graph/tensor.ts';
import { type Importers, resolveAxis, type SourceNode } from '../source-node.ts';
import { flattenedShape } from './layout.ts';

export const SOFTMAX: Importers = {
  Softmax: { 1: (node) => overTrailingAxes(node, false), 13: (node) => overOneAxis(node, false) },
  LogSoftmax: { 1: (node) => overTrailingAxes(node, true), 13: (node) => overOneAxis(node, true) },
};

function overTrailingAxes(node: SourceNode, log: boolean): Value {
  const x = node.input(0);
  const axis = resolveAxis(node.attributes.int('axis', 1), x.shape);
  if (elementCount(x.shape.slice(axis + 1)) === 1) return node.emit({ kind: 'softmax', axis, log }, x);
  const rows = node.reshape(x, flattenedShape(x.shape, axis));
  return node.reshape(node.emit({ kind: 'softmax', axis: 1, log }, rows), x.shape);
}

function overOneAxis(node: SourceNode, log: boolean): Value {
  const x = node.input(0);
  return node.emit({ kind: 'softmax', axis: resolveAxis(node.attributes.int('axis', -1), x.shape), log }, x);
}
