import { QcError } from '../../errors.ts';
import type { Value } from '../../graph/graph.ts';
import { elementCount, formatShape, type Shape } from '../../graph/tensor.ts';
import { type Importers, resolveAxis, type SourceNode } from '../source-node.ts';

export const LAYOUT: Importers = {
  Identity: (node) => node.input(0),
  Reshape: {
    1: (node) => reshape(node, node.attributes.ints('shape')),
    5: (node) => reshape(node, node.integersInput(1, 'shape')),
  },
  Flatten: flatten,
  Squeeze: {
    1: (node) => squeeze(node, node.attributes.ints('axes', [])),
    13: (node) => squeeze(node, node.hasInput(1) ? node.integersInput(1, 'axis list') : []),
  },
  Unsqueeze: {
    1: (node) => unsqueeze(node, node.attributes.ints('axes')),
    13: (node) => unsqueeze(node, node.integersInput(1, 'axis list')),
  },
  Transpose: transpose,
};

/** The matrix whose rows span the axes before `axis`. */
export function flattenedShape(shape: Shape, axis: number): Shape {
  return [elementCount(shape.slice(0, axis)), elementCount(shape.slice(axis))];
}

/** A size of 0 copies the input's, and one size of -1 takes what is left. */
function reshape(node: SourceNode, requested: readonly number[]): Value {
  const x = node.input(0);
  const keepsZeros = node.attributes.flag('allowzero');
  const shape = requested.map((size, axis) => (size === 0 && !keepsZeros ? (x.shape[axis] ?? 0) : size));
  const open = shape.indexOf(-1);
  if (open < 0) return node.reshape(x, shape);
  const rest = elementCount(x.shape) / elementCount(shape.with(open, 1));
  return node.reshape(x, Number.isInteger(rest) && rest >= 0 ? shape.with(open, rest) : shape);
}

function flatten(node: SourceNode): Value {
  const x = node.input(0);
  const axis = node.attributes.int('axis', 1);
  return node.reshape(x, flattenedShape(x.shape, axis === x.shape.length ? axis : resolveAxis(axis, x.shape)));
}

function squeeze(node: SourceNode, listed: readonly number[]): Value {
  const x = node.input(0);
  const axes = listed.map((axis) => resolveAxis(axis, x.shape));
  const long = axes.find((axis) => x.shape[axis] !== 1);
  if (long !== undefined) throw new QcError(`axis ${long} of shape ${formatShape(x.shape)} is not of size 1`);
  const shape = x.shape.filter((size, axis) => (axes.length > 0 ? !axes.includes(axis) : size !== 1));
  return node.reshape(x, shape);
}

function unsqueeze(node: SourceNode, listed: readonly number[]): Value {
  const x = node.input(0);
  const ones = new Array<number>(x.shape.length + listed.length).fill(1);
  const axes = new Set(listed.map((axis) => resolveAxis(axis, ones)));
  if (axes.size < listed.length) throw new QcError('it lists an axis twice');
  let next = 0;
  const shape = ones.map((one, axis) => (axes.has(axis) ? one : x.shape[next++]));
  return node.reshape(x, shape);
}

function transpose(node: SourceNode): Value {
  const x = node.input(0);
  const listed = node.attributes.ints('perm', [...x.shape.keys()].reverse());
  return node.emit({ kind: 'transpose', permutation: listed.map((axis) => resolveAxis(axis, x.shape)) }, x);
}
