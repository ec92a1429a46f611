import type { UnaryFunction } from '../../graph/functions.ts';
import type { Value } from '../../graph/graph.ts';
import type { Unary } from '../../graph/operations.ts';
import type { Attributes, Writer } from './writer.ts';

type CurveWriter = (w: Writer, x: string, alpha: number) => string;

function plain(opType: string, opset = 1, attributes: Attributes = {}): CurveWriter {
  return (w, x) => {
    w.needOpset(opset);
    return w.node(opType, [x], attributes);
  };
}

function withAlpha(opType: string): CurveWriter {
  return (w, x, alpha) => w.node(opType, [x], { alpha: { float: alpha } });
}

const CURVES: Readonly<Record<UnaryFunction, CurveWriter>> = {
  abs: plain('Abs'),
  ceil: plain('Ceil'),
  cos: plain('Cos'),
  elu: withAlpha('Elu'),
  erf: plain('Erf'),
  exp: plain('Exp'),
  floor: plain('Floor'),
  gelu: plain('Gelu', 20),
  'gelu-tanh': plain('Gelu', 20, { approximate: 'tanh' }),
  'hard-swish': plain('HardSwish'),
  log: plain('Log'),
  mish: plain('Mish', 18),
  power: (w, x, alpha) => w.node('Pow', [x, w.number(alpha)]),
  reciprocal: plain('Reciprocal'),
  round: plain('Round'),
  sigmoid: plain('Sigmoid'),
  sign: plain('Sign'),
  sin: plain('Sin'),
  softplus: plain('Softplus'),
  softsign: plain('Softsign'),
  sqrt: plain('Sqrt'),
  swish: (w, x, alpha) =>
    w.node('Mul', [x, w.node('Sigmoid', [alpha === 1 ? x : w.node('Mul', [x, w.number(alpha)])])]),
  tanh: plain('Tanh'),
  'thresholded-relu': withAlpha('ThresholdedRelu'),
};

export function writeUnary(w: Writer, { fn, alpha = 1 }: Unary, x: Value): string {
  return CURVES[fn](w, w.nameOf(x), alpha);
}
