/** The few operators that every ONNX dialect becomes. Layouts are ONNX's; axes are never negative. */
import type { Rounding } from '../rounding.ts';
import type { UnaryFunction } from './functions.ts';
import type { CellKind, GateCurveName } from './recurrent.ts';
import type { ElementType, Shape, Tensor } from './tensor.ts';

/** One entry per spatial axis. `auto_pad` is resolved on import. */
export interface Sliding {
  readonly strides: readonly number[];
  readonly dilations: readonly number[];
  readonly padsBefore: readonly number[];
  readonly padsAfter: readonly number[];
}

/** Inputs: x, weights (out, in / groups, ...kernel), optional bias. */
export interface Conv extends Sliding {
  readonly kind: 'conv';
  readonly groups: number;
}

/** Inputs: a, b, with NumPy's broadcasting and rank-1 rules. */
export interface MatMul {
  readonly kind: 'matmul';
}

export interface Pool extends Sliding {
  readonly kind: 'pool';
  readonly fn: 'max' | 'average';
  readonly kernel: readonly number[];
  readonly ceilMode: boolean;
  /** Whether an average divides by padded cells too. Cells that only `ceilMode` adds never count. */
  readonly countPadding: boolean;
}

/** Keeps the reduced axes, with size 1. */
export interface Reduce {
  readonly kind: 'reduce';
  readonly fn: 'mean' | 'sum' | 'max' | 'min';
  readonly axes: readonly number[];
}

/** Inputs: a, b, broadcast. The result has a's type; integer `div` truncates. */
export interface Binary {
  readonly kind: 'binary';
  readonly fn: 'add' | 'sub' | 'mul' | 'div' | 'pow' | 'min' | 'max' | 'prelu';
}

/** A curve of one variable. `alpha` is the parameter of those that have one. */
export interface Unary {
  readonly kind: 'unary';
  readonly fn: UnaryFunction;
  readonly alpha?: number;
}

/** Inputs: x, gamma, beta, mean, variance, each with one entry for each channel of axis 1. */
export interface BatchNorm {
  readonly kind: 'batch-norm';
  readonly epsilon: number;
}

/** Relu is a clip from 0 to Infinity. */
export interface Clip {
  readonly kind: 'clip';
  readonly min: number;
  readonly max: number;
}

export interface Softmax {
  readonly kind: 'softmax';
  readonly axis: number;
  /** Whether it yields the natural logarithms of the probabilities. */
  readonly log?: boolean;
}

/** The `count` largest or smallest elements along the axis, best first, or their indices as int64. */
export interface Top {
  readonly kind: 'top';
  readonly fn: 'max' | 'min';
  readonly axis: number;
  readonly count: number;
  /** Which of two equal elements ranks higher. */
  readonly ties: 'first' | 'last';
  readonly yields: 'indices' | 'values';
}

/**
 * One direction of an LSTM, GRU or RNN. Inputs: x (steps, batch, features), W (gates * units, features),
 * R (gates * units, units), the biases of W then of R, the initial hidden state (batch, units) and, for an LSTM, the
 * initial cell state and the peepholes. The result stacks states of shape (batch, units): the hidden state at each of
 * x's positions, or only the final one, and then the final cell state, if it is kept.
 */
export interface Recurrent {
  readonly kind: 'recurrent';
  readonly cell: CellKind;
  readonly reverse: boolean;
  /** ONNX's f, g and h, as far as the cell has them, with an alpha and a beta for each. */
  readonly curves: readonly GateCurveName[];
  readonly alphas: readonly number[];
  readonly betas: readonly number[];
  readonly clip: number;
  readonly linearBeforeReset: boolean;
  /** Whether the forget gate is one less the input gate. */
  readonly couplesGates: boolean;
  readonly keepsSequence: boolean;
  readonly keepsCell: boolean;
}

/** A float becomes an integer by truncation. */
export interface Cast {
  readonly kind: 'cast';
  readonly type: ElementType;
}

/**
 * The one quantizer: `code = clamp(round(x / scale + offset) + zeroPoint, min, max)`, dividing and adding in float32.
 * ONNX adds its zero point after rounding and QONNX before, hence the two terms. The tensors broadcast against x.
 */
export interface Quantize {
  readonly kind: 'quantize';
  readonly scale: Tensor;
  readonly offset: Tensor;
  readonly zeroPoint: Tensor;
  readonly rounding: Rounding;
  readonly min: number;
  readonly max: number;
  readonly type: ElementType;
}

/**
 * The quantizer whose steps need not be even: counts the thresholds t with `x >= t`, as int32. `thresholds` has shape
 * [1, n], or a row for each position along `axis`; rows ascend. A sign quantizer has the one threshold 0.
 */
export interface Threshold {
  readonly kind: 'threshold';
  readonly thresholds: Tensor;
  readonly axis: number;
}

/** `table[code]`, for a vector `table`. Negative codes count from its end; those beyond it give the nearer end. */
export interface Lookup {
  readonly kind: 'lookup';
  readonly table: Tensor;
}

/** `(code - zeroPoint) * scale`, as float32. The tensors broadcast against the codes. */
export interface Dequantize {
  readonly kind: 'dequantize';
  readonly scale: Tensor;
  readonly zeroPoint: Tensor;
}

export interface Reshape {
  readonly kind: 'reshape';
  readonly shape: Shape;
}

export interface Transpose {
  readonly kind: 'transpose';
  readonly permutation: readonly number[];
}

/**
 * Picks positions along each axis: `y[i, j, ...] = x[indices[0][i], indices[1][j], ...]`, where an index of -1 yields
 * `fill`. Slice, Split, Pad, Gather, Expand, Tile and nearest Resize are all this.
 */
export interface Select {
  readonly kind: 'select';
  readonly indices: readonly Int32Array[];
  readonly fill: number;
}

export interface Concat {
  readonly kind: 'concat';
  readonly axis: number;
}

/** Operators that move elements and compute nothing. */
export type Movement = Reshape | Transpose | Select;

export type Operation =
  | Conv
  | MatMul
  | Pool
  | Reduce
  | Binary
  | Unary
  | BatchNorm
  | Clip
  | Softmax
  | Top
  | Recurrent
  | Cast
  | Quantize
  | Threshold
  | Lookup
  | Dequantize
  | Movement
  | Concat;
