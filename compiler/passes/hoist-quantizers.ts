import type { GraphBuilder } from '../graph/builder.ts';
import { evaluate } from '../graph/evaluate/index.ts';
import type { Graph, Node, Value } from '../graph/graph.ts';
import type { Operation } from '../graph/operations.ts';
import { GraphIndex, rewriteGraph } from '../graph/rewrite.ts';
import { isFloat } from '../graph/tensor.ts';
import { fills } from './bounds.ts';
import { directionsOf, mirror, mirrorableCodes } from './mirror.ts';
import {
  fitsRank,
  HORIZON,
  isUniform,
  mapValues,
  neverFalls,
  pointwiseInput,
  reapply,
  varyingAxes,
} from './pointwise.ts';
import { type Tell, tellNobody } from './tally.ts';

/**
 * Moves each quantizer, with the pointwise work before it, above MaxPool, Pad and Concat. The layers that feed those
 * then quantize in their epilogues, and store codes instead of accumulators.
 */
export function hoistQuantizers(graph: Graph, tell: Tell = tellNobody): Graph {
  const hoisting = new Hoisting(new GraphIndex(graph));
  const result = rewriteGraph(graph, (node, inputs, builder) => hoisting.visit(node, inputs, builder));
  for (const { op } of hoisting.passed) {
    if (op.kind === 'concat') tell('moved quantizers to the inputs of {Concat}');
    else if (!isFree(op)) tell(`moved quantizers above {${op.kind === 'select' ? 'Pad' : 'max pool'}}`);
  }
  return result;
}

/** Lowering does these by changing an index map. */
function isFree(op: Operation): boolean {
  return op.kind === 'reshape' || op.kind === 'transpose' || (op.kind === 'select' && !fills(op));
}

/** These pick among their input's elements, and need it stored. */
function picks(op: Operation): boolean {
  return op.kind === 'pool' || op.kind === 'reduce' ? op.fn === 'max' : op.kind === 'select' && fills(op);
}

/** Walks the old graph and builds in the new. `steps` are pointwise nodes in running order, the last a quantizer. */
class Hoisting {
  readonly passed = new Set<Node>();
  readonly #index: GraphIndex;
  readonly #counterparts = new Map<Value, Value>();

  constructor(index: GraphIndex) {
    this.#index = index;
  }

  visit(node: Node, inputs: readonly Value[], builder: GraphBuilder): Value | undefined {
    for (const [i, input] of node.inputs.entries()) this.#counterparts.set(input, inputs[i]);
    const quantizes = node.op.kind === 'quantize' || node.op.kind === 'threshold';
    return quantizes ? this.#lift(builder, node.inputs[0], [node], HORIZON) : undefined;
  }

  /** The steps applied to the value, as early as pays. */
  #lift(builder: GraphBuilder, value: Value, steps: readonly Node[], reach: number): Value {
    const node = this.#index.producer(value);
    const isRequantized = steps.some(({ op }) => op.kind === 'dequantize');
    const lifted =
      node && this.#pays(value, isRequantized, reach) ? this.#pass(builder, node, steps, reach - 1) : undefined;
    return lifted ?? steps.reduce((x, step) => reapply(builder, step, x), this.#counterparts.get(value) ?? value);
  }

  #pass(builder: GraphBuilder, node: Node, steps: readonly Node[], reach: number): Value | undefined {
    const x = pointwiseInput(node);
    if (x) return this.#lift(builder, x, [node, ...steps], reach);
    const op = behind(node, steps);
    if (!op) return this.#passMirrored(builder, node, steps, reach);
    this.passed.add(node);
    let start = 0;
    const inputs = node.inputs.map((input) => {
      if (op.kind !== 'concat') return this.#lift(builder, input, steps, reach);
      const size = input.shape[op.axis];
      const own = steps.map((step) => sliceConstants(builder, step, op.axis, start, size));
      start += size;
      return this.#lift(builder, input, own, reach);
    });
    return builder.add(op, inputs, node.origin, node.output.name);
  }

  #passMirrored(builder: GraphBuilder, node: Node, steps: readonly Node[], reach: number): Value | undefined {
    const { op, inputs, origin } = node;
    const quantizer = steps[steps.length - 1];
    const [directions, range] = [directionsOf(steps), mirrorableCodes(quantizer)];
    if (op.kind !== 'pool' || !directions || !range || steps.flatMap(varyingAxes).some((axis) => axis >= 2))
      return undefined;
    // An output port that gives codes takes their scale from the last quantizer, which a mirror would be.
    const staysInside = this.#index.users(quantizer.output).every((user) => isFloat(user.output.type));
    if (!staysInside || this.#index.isOutput(quantizer.output)) return undefined;
    this.passed.add(node);
    const codes = mirror(builder, quantizer, this.#lift(builder, inputs[0], steps, reach), directions, range);
    return mirror(builder, quantizer, builder.add(op, [codes], origin), directions, range);
  }

  /** Whether a Concat, or an operator that would store accumulators, lies ahead. */
  #pays(value: Value, isRequantized: boolean, reach: number): boolean {
    const node = this.#index.producer(value);
    if (!node || reach === 0 || !this.#isReadOnce(value)) return false;
    if (node.op.kind === 'concat') return true;
    if (picks(node.op)) return !isRequantized && this.#isWide(node.inputs[0], reach - 1);
    const x = isFree(node.op) ? node.inputs[0] : pointwiseInput(node);
    return x !== undefined && this.#pays(x, isRequantized || node.op.kind === 'dequantize', reach - 1);
  }

  /** Whether the value comes from a layer whose epilogue is free to take a quantizer. */
  #isWide(value: Value, reach: number): boolean {
    if (reach === 0 || !isFloat(value.type) || !this.#isReadOnce(value)) return false;
    const node = this.#index.producer(value);
    if (!node) return true;
    const { op, inputs } = node;
    if (op.kind === 'concat') return inputs.some((input) => this.#isWide(input, reach - 1));
    const x = isFree(op) || picks(op) || op.kind === 'cast' ? inputs[0] : pointwiseInput(node);
    return x === undefined || this.#isWide(x, reach - 1);
  }

  #isReadOnce(value: Value): boolean {
    const inputs = this.#index.soleUser(value)?.inputs;
    return inputs !== undefined && inputs.indexOf(value) === inputs.lastIndexOf(value);
  }
}

/** The node's operator as it must be behind the steps, if they can change places. */
function behind({ op, inputs: [x] }: Node, steps: readonly Node[]): Operation | undefined {
  const axes = steps.flatMap(varyingAxes);
  switch (op.kind) {
    case 'concat':
      return steps.every((step) => step.op.kind === 'binary' || !varyingAxes(step).includes(op.axis)) ? op : undefined;
    case 'pool':
      return steps.every(neverFalls) && axes.every((axis) => axis < 2) ? op : undefined;
    case 'reduce':
      return steps.every(neverFalls) && axes.every((axis) => !op.axes.includes(axis)) ? op : undefined;
    case 'select': {
      const keeps = (axis: number): boolean =>
        op.indices[axis].length === x.shape[axis] && op.indices[axis].every((position, i) => position === i);
      if (!fills(op)) return axes.every(keeps) ? op : undefined;
      if (!steps.every(isUniform)) return undefined;
      const [fill] = steps.reduce<number[]>((values, step) => mapValues(step, values), [op.fill]);
      return { ...op, fill };
    }
    default:
      return axes.length === 0 && steps.every((step) => fitsRank(step, x.shape.length)) ? op : undefined;
  }
}

/** The step for `size` positions from `start` along an axis. */
function sliceConstants(builder: GraphBuilder, step: Node, axis: number, start: number, size: number): Node {
  if (!varyingAxes(step).includes(axis)) return step;
  const inputs = step.inputs.map((input) => {
    if (!input.constant) return input;
    const own = axis - step.output.shape.length + input.shape.length;
    const indices = input.shape.map((length, each) =>
      each === own ? Int32Array.from({ length: size }, (_, i) => start + i) : Int32Array.from({ length }, (_, i) => i),
    );
    return builder.constant(evaluate({ kind: 'select', indices, fill: 0 }, [input.constant]), input.name);
  });
  return { ...step, inputs };
}
