import { QcError } from '../../errors.ts';
import type { Value } from '../../graph/graph.ts';
import type { Binary } from '../../graph/operations.ts';
import { scalar } from '../../graph/tensor.ts';
import { type Importer, type Importers, resolveAxis, type SourceNode } from '../source-node.ts';

export const ARITHMETIC: Importers = {
  Add: binary('add'),
  Sub: binary('sub'),
  Mul: binary('mul'),
  Div: binary('div'),
  Relu: (node) => node.emit({ kind: 'clip', min: 0, max: Infinity }, node.input(0)),
  Clip: { 1: clipByAttributes, 11: clipByInputs },
  Sum: variadic('add'),
  Mean: mean,
  Min: variadic('min'),
  Max: variadic('max'),
};

function binary(fn: Binary['fn']): Record<number, Importer> {
  return {
    1: (node) => node.binary(fn, node.input(0), alignedOperand(node)),
    7: (node) => node.binary(fn, node.input(0), node.input(1)),
  };
}

function variadic(fn: Binary['fn']): (node: SourceNode) => Value {
  return (node) => node.inputs().reduce((a, b) => node.binary(fn, a, b));
}

function mean(node: SourceNode): Value {
  return node.binary('div', variadic('add')(node), node.constant(scalar(node.inputs().length)));
}

/** Before NumPy's rules, `axis` said where the second operand's axes start among the first's. */
function alignedOperand(node: SourceNode): Value {
  const { shape } = node.input(0);
  const b = node.input(1);
  if (!node.attributes.has('axis')) return b;
  const trailing = shape.slice(resolveAxis(node.attributes.int('axis'), shape) + b.shape.length);
  return node.reshape(b, [...b.shape, ...trailing.map(() => 1)]);
}

function clipByAttributes(node: SourceNode): Value {
  const min = node.attributes.float('min', -Infinity);
  const max = node.attributes.float('max', Infinity);
  return node.emit({ kind: 'clip', min, max }, node.input(0));
}

function clipByInputs(node: SourceNode): Value {
  const min = node.hasInput(1) ? bound(node, 1, 'minimum') : -Infinity;
  const max = node.hasInput(2) ? bound(node, 2, 'maximum') : Infinity;
  return node.emit({ kind: 'clip', min, max }, node.input(0));
}

function bound(node: SourceNode, index: number, role: string): number {
  const { data } = node.constantInput(index, role);
  if (data.length !== 1 || Number.isNaN(data[0])) throw new QcError(`its ${role} must be a single number`);
  return data[0];
}
