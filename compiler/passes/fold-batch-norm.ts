/** BatchNorm in its two forms: into epilogues where weights are quantized, into the weights where they are not. */
import { broadcastTo } from '../graph/broadcast.ts';
import type { GraphBuilder } from '../graph/builder.ts';
import { evaluate } from '../graph/evaluate/index.ts';
import type { Graph, Node, Value } from '../graph/graph.ts';
import { GraphIndex, rewriteGraph } from '../graph/rewrite.ts';
import { isFloat, type Tensor, tensor } from '../graph/tensor.ts';
import { alongAxis, asAffine, byChannel } from './affine.ts';
import { type Tell, tellNobody } from './tally.ts';

/** Writes each BatchNorm as a multiply and an add per channel, which lowering works into an epilogue. */
export function foldBatchNorm(graph: Graph, tell: Tell = tellNobody): Graph {
  return rewriteGraph(graph, (node, inputs, builder) => {
    const affine = node.op.kind === 'batch-norm' ? asAffine({ ...node, inputs }) : undefined;
    if (!affine) return undefined;
    tell('folded {BatchNorm} into epilogues');
    const { origin, output } = node;
    const scaled = builder.add({ kind: 'binary', fn: 'mul' }, [affine.x, builder.constant(affine.scale)], origin);
    return builder.add({ kind: 'binary', fn: 'add' }, [scaled, builder.constant(affine.shift)], origin, output.name);
  });
}

/** A conv or matmul with constant weights. The axes are those along which its filters lie. */
interface Filters {
  readonly operand: number;
  readonly weights: Tensor;
  readonly weightAxis: number;
  readonly outputAxis: number;
}

/** What the `absorbed` nodes do to each filter's result. */
interface Folding extends Filters {
  readonly scale: Float64Array;
  readonly shift: Float64Array;
  readonly absorbed: readonly Node[];
}

/**
 * Works each BatchNorm and each constant per-channel Mul, Div, Add or Sub into the weights and bias of the layer before
 * it. This rounds weights anew, so it is for float layers: `mayChange` can spare those that are quantized already.
 * Other BatchNorms become a multiply and an add.
 */
export function foldBatchNormIntoWeights(
  graph: Graph,
  tell: Tell = tellNobody,
  mayChange: (layer: Node) => boolean = () => true,
): Graph {
  const index = new GraphIndex(graph);
  const absorbed = new Set<Node>();
  const folded = rewriteGraph(graph, (node, inputs, builder) => {
    if (absorbed.has(node)) return inputs.find((input) => !input.constant);
    const filters = filtersOf(node);
    const folding = filters && mayChange(node) ? followLayer(index, node, filters) : undefined;
    if (!folding || isPlainBias(node, folding)) return undefined;
    for (const each of folding.absorbed) {
      absorbed.add(each);
      tell(`folded {${each.op.kind === 'batch-norm' ? 'BatchNorm' : 'constant operation'}} into weights`);
    }
    return rebuildLayer(builder, node, inputs, folding);
  });
  return foldBatchNorm(folded, tell);
}

function filtersOf({ op, inputs, output }: Node): Filters | undefined {
  if (!isFloat(output.type) || (op.kind !== 'conv' && op.kind !== 'matmul')) return undefined;
  const [left, right] = inputs.map(({ constant }) => constant);
  if (op.kind === 'conv') {
    const isFixed = right && inputs.slice(1).every(({ constant }) => constant);
    return isFixed ? { operand: 1, weights: right, weightAxis: 0, outputAxis: 1 } : undefined;
  }
  const last = output.shape.length - 1;
  if (right?.shape.length === 2) return { operand: 1, weights: right, weightAxis: 1, outputAxis: last };
  if (left?.shape.length !== 2) return undefined;
  return { operand: 0, weights: left, weightAxis: 0, outputAxis: inputs[1].shape.length === 1 ? last : last - 1 };
}

/** Follows the layer's result for as long as it has one reader, keeping track of each element's filter. */
function followLayer(index: GraphIndex, { output }: Node, filters: Filters): Folding {
  const count = output.shape[filters.outputAxis];
  const numbers = tensor('int32', alongAxis(output.shape, filters.outputAxis), [...new Array(count).keys()]);
  let filterOf = broadcastTo(numbers, output.shape);
  let [scale, shift] = [new Float64Array(count).fill(1), new Float64Array(count)];
  const absorbed: Node[] = [];
  for (let node = index.soleUser(output); node; node = index.soleUser(node.output)) {
    if (node.op.kind === 'reshape' || node.op.kind === 'transpose') {
      filterOf = evaluate(node.op, [filterOf]);
      continue;
    }
    const affine = asAffine(node);
    const factor = affine && byChannel(affine.scale, filterOf, count);
    const term = affine && byChannel(affine.shift, filterOf, count);
    if (!factor || !term) break;
    scale = scale.map((value, c) => value * factor[c]);
    shift = shift.map((value, c) => value * factor[c] + term[c]);
    absorbed.push(node);
  }
  return { ...filters, scale, shift, absorbed };
}

/** A matmul has no bias of its own, so one Add behind it is as folded as it gets. */
function isPlainBias({ op }: Node, { absorbed, scale }: Folding): boolean {
  const onlyAdds = absorbed.length === 1 && absorbed[0].op.kind === 'binary' && scale.every((value) => value === 1);
  return absorbed.length === 0 || (op.kind === 'matmul' && onlyAdds);
}

function rebuildLayer(builder: GraphBuilder, node: Node, inputs: readonly Value[], folding: Folding): Value {
  const { op, origin, output } = node;
  const { operand, weights, weightAxis, outputAxis, scale, shift } = folding;
  const factors = tensor('float64', alongAxis(weights.shape, weightAxis), scale);
  const scaled = builder.constant(evaluate({ kind: 'binary', fn: 'mul' }, [weights, factors]), inputs[operand].name);
  const oldBias = inputs.at(2)?.constant?.data;
  const bias = shift.map((term, c) => term + (oldBias?.[c] ?? 0) * scale[c]);
  const operands = inputs.slice(0, 2).with(operand, scaled);
  if (op.kind === 'conv') {
    const constant = builder.constant(tensor(output.type, [bias.length], bias));
    return builder.add(op, [...operands, constant], origin, output.name);
  }
  const product = builder.add(op, operands, origin, output.name);
  const constant = builder.constant(tensor(output.type, alongAxis(output.shape, outputAxis).slice(outputAxis), bias));
  return builder.add({ kind: 'binary', fn: 'add' }, [product, constant], origin, output.name);
}
