import type { GraphBuilder } from '../graph/builder.ts';
import type { Graph, Node, Value } from '../graph/graph.ts';
import type { Unary } from '../graph/operations.ts';
import { rewriteGraph } from '../graph/rewrite.ts';
import { isFloat, scalar } from '../graph/tensor.ts';
import { asAffine, asLeak } from './affine.ts';
import { HORIZON } from './pointwise.ts';
import { type Tell, tellNobody } from './tally.ts';

/** Constants such as 1/6 and √2 reach us rounded to float32. */
const TOLERANCE = 2 ** -22;

/** `scale * base + shift`. */
interface Line {
  readonly base: Value;
  readonly scale: number;
  readonly shift: number;
}

/** `outer * curve(inner * x)`. */
interface Match {
  readonly curve: Omit<Unary, 'kind'>;
  readonly inner: number;
  readonly outer: number;
}

/**
 * Finds the activation functions that exporters spell as a product or maximum of two branches from one value. As one
 * curve they fit in an epilogue; as branches each would be stored.
 */
export function recognizeCurves(graph: Graph, tell: Tell = tellNobody): Graph {
  return rewriteGraph(graph, (node, inputs, builder) => {
    const { op, origin, output } = node;
    if (op.kind !== 'binary' || inputs.some(({ constant, type }) => constant || !isFloat(type))) return undefined;
    for (const [x, other] of [inputs, inputs.toReversed()]) {
      const slope = op.fn === 'max' ? asLeak(builder.producer(other), x) : undefined;
      if (slope) {
        tell('recognized {leaky Relu}');
        return builder.add({ kind: 'binary', fn: 'prelu' }, [x, slope], origin, output.name);
      }
      const match = op.fn === 'mul' ? (asPower(builder, x, other) ?? asGated(builder, x, other)) : undefined;
      if (match) {
        tell(`recognized {${match.curve.fn} curve}`);
        return build(builder, node, x, match);
      }
    }
    return undefined;
  });
}

function isNear(a: number, b: number): boolean {
  return Math.abs(a - b) <= TOLERANCE * Math.max(Math.abs(a), Math.abs(b));
}

function build(builder: GraphBuilder, { origin, output }: Node, x: Value, { curve, inner, outer }: Match): Value {
  const times = (value: Value, factor: number): Value =>
    isNear(factor, 1)
      ? value
      : builder.add({ kind: 'binary', fn: 'mul' }, [value, builder.constant(scalar(factor, 'float64'))], origin);
  return times(builder.add({ kind: 'unary', ...curve }, [times(x, inner)], origin, output.name), outer);
}

function asPower(builder: GraphBuilder, x: Value, other: Value): Match | undefined {
  const power = (alpha: number): Match => ({ curve: { fn: 'power', alpha }, inner: 1, outer: 1 });
  if (other === x) return power(2);
  const node = builder.producer(other);
  const isSquare = node?.op.kind === 'unary' && node.op.fn === 'power' && node.op.alpha === 2;
  return isSquare && node.inputs[0] === x ? power(3) : undefined;
}

/** Looks back through arithmetic with single constants, as far as `stop`. */
function lineOf(builder: GraphBuilder, value: Value, stop?: Value): Line {
  let line = { base: value, scale: 1, shift: 0 };
  for (let step = 0; step < HORIZON && line.base !== stop; step++) {
    const node = builder.producer(line.base);
    const affine = node && asAffine(node);
    if (!affine || affine.scale.data.length > 1 || affine.shift.data.length > 1) break;
    const shift = line.scale * affine.shift.data[0] + line.shift;
    line = { base: affine.x, scale: line.scale * affine.scale.data[0], shift };
  }
  return line;
}

/** The value as a line over x, where it comes from x or both come from one base. */
function lineOver(builder: GraphBuilder, value: Value, x: Value): Line | undefined {
  const line = lineOf(builder, value, x);
  if (line.base === x) return line;
  const own = lineOf(builder, x);
  if (own.base !== line.base || own.scale === 0) return undefined;
  const scale = line.scale / own.scale;
  return { base: x, scale, shift: isNear(line.shift, scale * own.shift) ? 0 : line.shift - scale * own.shift };
}

/** `x * gate`, where the gate is a line of a function of a line of x. */
function asGated(builder: GraphBuilder, x: Value, gate: Value): Match | undefined {
  const after = lineOf(builder, gate);
  const node = builder.producer(after.base);
  if (node?.op.kind !== 'unary' && node?.op.kind !== 'clip') return undefined;
  const { op } = node;
  if (op.kind === 'unary' && op.fn === 'tanh' && after.shift === 0 && isSoftplusOf(builder, node.inputs[0], x)) {
    return { curve: { fn: 'mish' }, inner: 1, outer: after.scale };
  }
  const before = lineOver(builder, node.inputs[0], x);
  if (!before || before.scale === 0) return undefined;
  if (op.kind === 'clip') {
    const span = op.max - op.min;
    const isCentred = span > 0 && span < Infinity && isNear(before.shift - op.min, span / 2);
    if (!isCentred || !isNear(after.scale * op.min, -after.shift)) return undefined;
    const inner = (6 * before.scale) / span;
    return { curve: { fn: 'hard-swish' }, inner, outer: (after.scale * span) / inner };
  }
  if (before.shift !== 0) return undefined;
  if (op.fn === 'sigmoid' && after.shift === 0) {
    return { curve: { fn: 'swish', alpha: before.scale }, inner: 1, outer: after.scale };
  }
  if (op.fn !== 'erf' || !isNear(after.scale, after.shift)) return undefined;
  const inner = before.scale * Math.SQRT2;
  return { curve: { fn: 'gelu' }, inner, outer: (2 * after.scale) / inner };
}

function isSoftplusOf(builder: GraphBuilder, value: Value, x: Value): boolean {
  const node = builder.producer(value);
  return node?.op.kind === 'unary' && node.op.fn === 'softplus' && node.inputs[0] === x;
}
