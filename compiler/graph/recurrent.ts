/** The facts about recurrent cells that import, evaluation and lowering share. */
import { QcError } from '../errors.ts';
import { clamp } from '../rounding.ts';
import { applyUnary } from './functions.ts';
import type { Recurrent } from './operations.ts';
import { formatShape, type Shape, sameShape } from './tensor.ts';

export type CellKind = 'lstm' | 'gru' | 'rnn';

/** Blocks of rows in the weights, in ONNX's order: input, output, forget, candidate; or update, reset, candidate. */
export const GATE_COUNTS: Readonly<Record<CellKind, number>> = { lstm: 4, gru: 3, rnn: 1 };

interface GateCurveFacts {
  /** Of alpha and beta, as far as the curve takes them. */
  readonly defaults: readonly number[];
  at(x: number, alpha: number, beta: number): number;
  /** Where it bends sharply or changes character, ascending. It is monotonic between them. */
  corners?(alpha: number, beta: number): number[];
}

/** By their names in ONNX. */
export const GATE_CURVES = {
  Sigmoid: { defaults: [], at: (x) => applyUnary('sigmoid', x) },
  Tanh: { defaults: [], at: Math.tanh },
  Relu: { defaults: [], at: (x) => Math.max(x, 0), corners: () => [0] },
  Affine: { defaults: [1, 0], at: (x, alpha, beta) => alpha * x + beta },
  LeakyRelu: { defaults: [0.01], at: (x, alpha) => (x < 0 ? alpha * x : x), corners: () => [0] },
  ThresholdedRelu: { defaults: [1], at: (x, alpha) => (x > alpha ? x : 0), corners: (alpha) => [alpha] },
  ScaledTanh: { defaults: [1, 1], at: (x, alpha, beta) => alpha * Math.tanh(beta * x) },
  HardSigmoid: {
    defaults: [0.2, 0.5],
    at: (x, alpha, beta) => clamp(alpha * x + beta, 0, 1),
    corners: (alpha, beta) => [-beta / alpha, (1 - beta) / alpha].sort((a, b) => a - b),
  },
  Elu: { defaults: [1], at: (x, alpha) => applyUnary('elu', x, alpha), corners: () => [0] },
  Softsign: { defaults: [], at: (x) => applyUnary('softsign', x), corners: () => [-64, -4, 4, 64] },
  Softplus: { defaults: [], at: (x) => applyUnary('softplus', x), corners: () => [12] },
} as const satisfies Record<string, GateCurveFacts>;

export type GateCurveName = keyof typeof GATE_CURVES;

export interface GateCurve {
  at(x: number): number;
  readonly corners: readonly number[];
  /** Its argument is first clipped to this magnitude. */
  readonly clip: number;
}

/** The gates' curve, the candidate's and, for an LSTM, the cell's. `clip` spares the last, as in ONNX Runtime. */
export function gateCurves(op: Recurrent): GateCurve[] {
  return op.curves.map((name, index) => {
    const facts: GateCurveFacts = GATE_CURVES[name];
    const [alpha, beta] = [op.alphas[index], op.betas[index]];
    const clip = index < 2 ? op.clip : Infinity;
    return {
      at: (x) => facts.at(clamp(x, -clip, clip), alpha, beta),
      corners: facts.corners?.(alpha, beta) ?? [],
      clip,
    };
  });
}

export function recurrentShape(op: Recurrent, shapes: readonly Shape[]): Shape {
  const [x, , recurrence] = shapes;
  if (x.length !== 3) throw new QcError(`an input of shape ${formatShape(x)} is no batch of sequences`);
  const [steps, batch, features] = x;
  const units = recurrence.at(-1) ?? 0;
  const rows = GATE_COUNTS[op.cell] * units;
  const expected = Object.entries({
    'input weights': [rows, features],
    'recurrent weights': [rows, units],
    biases: [2 * rows],
    'initial hidden states': [batch, units],
    'initial cell states': [batch, units],
    peepholes: [3 * units],
  });
  for (const [index, shape] of shapes.slice(1).entries()) {
    const [what, wanted] = expected[index];
    if (sameShape(shape, wanted)) continue;
    throw new QcError(`its ${what} have shape ${formatShape(shape)} in each direction, not ${formatShape(wanted)}`);
  }
  return [(op.keepsSequence ? steps : 1) + Number(op.keepsCell), batch, units];
}
