import { QcError } from '../../errors.ts';
import type { Value } from '../../graph/graph.ts';
import type { Pool, Sliding } from '../../graph/operations.ts';
import { formatShape, type Shape, sameShape } from '../../graph/tensor.ts';
import type { Attributes } from '../attributes.ts';
import { checkShape } from '../refusal.ts';
import type { Importers, SourceNode } from '../source-node.ts';

export const WINDOWS: Importers = {
  Conv: conv,
  MaxPool: (node) => pool(node, 'max'),
  AveragePool: (node) => pool(node, 'average'),
  GlobalMaxPool: (node) => globalPool(node, 'max'),
  GlobalAveragePool: (node) => globalPool(node, 'average'),
};

function conv(node: SourceNode): Value {
  const { attributes } = node;
  const x = node.input(0);
  const weights = node.input(1);
  const kernel = weights.shape.slice(2);
  const stated = attributes.ints('kernel_shape', kernel);
  if (!sameShape(stated, kernel)) {
    throw new QcError(`its kernel_shape is ${formatShape(stated)}, but its weights are ${formatShape(weights.shape)}`);
  }
  const sliding = readSliding(attributes, x.shape.slice(2), kernel);
  const bias = node.hasInput(2) ? [node.input(2)] : [];
  return node.emit({ kind: 'conv', groups: attributes.int('group', 1), ...sliding }, x, weights, ...bias);
}

function pool(node: SourceNode, fn: Pool['fn']): Value {
  const { attributes } = node;
  const x = node.input(0);
  const kernel = attributes.ints('kernel_shape');
  checkShape(kernel);
  // Automatic padding fixes the output's size by itself.
  const ceilMode = attributes.flag('ceil_mode') && autoPad(attributes) === 'NOTSET';
  const countPadding = attributes.flag('count_include_pad');
  const sliding = readSliding(attributes, x.shape.slice(2), kernel);
  return node.emit({ kind: 'pool', fn, kernel, ceilMode, countPadding, ...sliding }, x);
}

function globalPool(node: SourceNode, fn: Pool['fn']): Value {
  const x = node.input(0);
  const kernel = x.shape.slice(2);
  const ones = kernel.map(() => 1);
  const none = kernel.map(() => 0);
  const sliding = { strides: ones, dilations: ones, padsBefore: none, padsAfter: none };
  return node.emit({ kind: 'pool', fn, kernel, ceilMode: false, countPadding: false, ...sliding }, x);
}

function autoPad(attributes: Attributes): 'NOTSET' | 'VALID' | 'SAME_UPPER' | 'SAME_LOWER' {
  return attributes.choice('auto_pad', ['NOTSET', 'VALID', 'SAME_UPPER', 'SAME_LOWER']);
}

function readSliding(attributes: Attributes, spatial: Shape, kernel: Shape): Sliding {
  const ones = spatial.map(() => 1);
  const none = spatial.map(() => 0);
  const strides = attributes.ints('strides', ones);
  const dilations = attributes.ints('dilations', ones);
  const mode = autoPad(attributes);
  if (mode === 'VALID') return { strides, dilations, padsBefore: none, padsAfter: none };
  if (mode === 'NOTSET') {
    const pads = attributes.ints('pads', [...none, ...none]);
    return { strides, dilations, padsBefore: pads.slice(0, spatial.length), padsAfter: pads.slice(spatial.length) };
  }
  const totals = spatial.map((size, axis) => {
    const lastStart = (Math.ceil(size / strides[axis]) - 1) * strides[axis];
    return Math.max(lastStart + (kernel[axis] - 1) * dilations[axis] + 1 - size, 0);
  });
  const padsBefore = totals.map((total) => (mode === 'SAME_UPPER' ? Math.floor(total / 2) : Math.ceil(total / 2)));
  return { strides, dilations, padsBefore, padsAfter: totals.map((total, axis) => total - padsBefore[axis]) };
}
