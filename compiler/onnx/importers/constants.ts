import { QcError } from '../../errors.ts';
import type { Value } from '../../graph/graph.ts';
import { type ElementType, elementCount, scalar, tensor, zeros } from '../../graph/tensor.ts';
import { checkShape } from '../refusal.ts';
import type { Importers, SourceNode } from '../source-node.ts';

export const CONSTANTS: Importers = {
  Constant: constant,
  ConstantOfShape: constantOfShape,
  Shape: shape,
  Size: (node) => node.constant(scalar(elementCount(node.input(0).shape), 'int64')),
};

function constant(node: SourceNode): Value {
  const { attributes } = node;
  if (attributes.has('value')) return valueAttribute(node);
  if (attributes.has('value_float')) return node.constant(scalar(attributes.float('value_float')));
  if (attributes.has('value_int')) return node.constant(scalar(attributes.int('value_int'), 'int64'));
  if (attributes.has('value_floats')) return vector(node, 'float32', attributes.floats('value_floats'));
  if (attributes.has('value_ints')) return vector(node, 'int64', attributes.ints('value_ints'));
  throw new QcError('it holds no dense, numeric value. Export the model without strings and sparse tensors.');
}

function constantOfShape(node: SourceNode): Value {
  const dimensions = node.integersInput(0, 'shape');
  checkShape(dimensions);
  const fill = node.attributes.has('value') ? valueAttribute(node) : node.constant(scalar(0));
  if (fill.constant?.data.length !== 1) throw new QcError('its value must be a single number');
  const result = zeros(fill.type, dimensions);
  result.data.fill(fill.constant.data[0]);
  return node.scope.declare(node.constant(result), node.scope.dataTypeOf(fill));
}

function shape(node: SourceNode): Value {
  const { attributes } = node;
  return vector(node, 'int64', node.input(0).shape.slice(attributes.int('start', 0), attributes.int('end', Infinity)));
}

function valueAttribute(node: SourceNode): Value {
  return node.scope.decode(node.attributes.tensor('value'), node.outputName);
}

function vector(node: SourceNode, type: ElementType, values: readonly number[]): Value {
  return node.constant(tensor(type, [values.length], values));
}
