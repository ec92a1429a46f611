/** Functions of one variable: curves, and those that are straight in pieces. */
import { QcError } from '../../errors.ts';
import { broadcastsTo } from '../../graph/broadcast.ts';
import type { UnaryFunction } from '../../graph/functions.ts';
import type { Value } from '../../graph/graph.ts';
import { formatShape, isFloat, scalar } from '../../graph/tensor.ts';
import type { Importer, Importers, SourceNode } from '../source-node.ts';

export const ACTIVATIONS: Importers = {
  Abs: curve('abs'),
  Ceil: curve('ceil'),
  Celu: celu,
  Cos: curve('cos'),
  Elu: curveWithAlpha('elu'),
  Erf: curve('erf'),
  Exp: curve('exp'),
  Floor: curve('floor'),
  Gelu: gelu,
  HardSigmoid: hardSigmoid,
  HardSwish: curve('hard-swish'),
  LeakyRelu: (node) => node.binary('prelu', node.input(0), node.constant(scalar(node.attributes.float('alpha', 0.01)))),
  Log: curve('log'),
  Mish: curve('mish'),
  Neg: (node) => times(node, node.input(0), -1),
  Pow: power,
  PRelu: { 1: preluByChannel, 7: (node) => prelu(node, node.input(1)) },
  Reciprocal: curve('reciprocal'),
  Round: curve('round'),
  Selu: selu,
  Sigmoid: curve('sigmoid'),
  Sign: curve('sign'),
  Sin: curve('sin'),
  Softplus: curve('softplus'),
  Softsign: curve('softsign'),
  Sqrt: curve('sqrt'),
  Swish: curveWithAlpha('swish'),
  Tanh: curve('tanh'),
  ThresholdedRelu: curveWithAlpha('thresholded-relu'),
};

const SELU_ALPHA = 1.6732632423543772;
const SELU_GAMMA = 1.0507009873554805;

function curve(fn: UnaryFunction): Importer {
  return (node) => node.emit({ kind: 'unary', fn }, node.input(0));
}

function curveWithAlpha(fn: UnaryFunction): Importer {
  return (node) => node.emit({ kind: 'unary', fn, alpha: node.attributes.float('alpha', 1) }, node.input(0));
}

function times(node: SourceNode, x: Value, factor: number): Value {
  return factor === 1 ? x : node.binary('mul', x, node.constant(scalar(factor)));
}

function celu(node: SourceNode): Value {
  const alpha = node.attributes.float('alpha', 1);
  if (alpha === 0) throw new QcError('its alpha is 0');
  const x = times(node, node.input(0), 1 / alpha);
  if (alpha > 0) return times(node, node.emit({ kind: 'unary', fn: 'elu' }, x), alpha);
  throw new QcError('its alpha is negative, which is not supported. Export the model with a positive one.');
}

function selu(node: SourceNode): Value {
  const alpha = node.attributes.float('alpha', SELU_ALPHA);
  const elu = node.emit({ kind: 'unary', fn: 'elu', alpha }, node.input(0));
  return times(node, elu, node.attributes.float('gamma', SELU_GAMMA));
}

function gelu(node: SourceNode): Value {
  const exact = node.attributes.choice('approximate', ['none', 'tanh']) === 'none';
  return node.emit({ kind: 'unary', fn: exact ? 'gelu' : 'gelu-tanh' }, node.input(0));
}

function hardSigmoid(node: SourceNode): Value {
  const scaled = times(node, node.input(0), node.attributes.float('alpha', 0.2));
  const line = node.binary('add', scaled, node.constant(scalar(node.attributes.float('beta', 0.5))));
  return node.emit({ kind: 'clip', min: 0, max: 1 }, line);
}

function power(node: SourceNode): Value {
  const [x, exponent] = [node.input(0), node.input(1)];
  const { data } = node.constantInput(1, 'exponent');
  const isCurve = isFloat(x.type) && broadcastsTo(exponent.shape, x.shape) && data.every((value) => value === data[0]);
  if (!isCurve) return node.binary('pow', x, exponent);
  return data[0] === 1 ? x : node.emit({ kind: 'unary', fn: 'power', alpha: data[0] }, x);
}

/** Before NumPy's rules, a list of slopes went with the channels. */
function preluByChannel(node: SourceNode): Value {
  const slope = node.input(1);
  const spatial = node.input(0).shape.slice(2);
  return prelu(node, slope.shape.length === 1 ? node.reshape(slope, [...slope.shape, ...spatial.map(() => 1)]) : slope);
}

function prelu(node: SourceNode, slope: Value): Value {
  const x = node.input(0);
  if (broadcastsTo(slope.shape, x.shape)) return node.binary('prelu', x, slope);
  throw new QcError(`slopes of shape ${formatShape(slope.shape)} do not fit an input of shape ${formatShape(x.shape)}`);
}
