/** Rebuilds the graph with its new quantizers. */
import { GraphBuilder } from '../graph/builder.ts';
import { weightsOf } from '../graph/filters.ts';
import type { Graph, Node, Origin, Value } from '../graph/graph.ts';
import { GraphIndex } from '../graph/rewrite.ts';
import type { Range, Tensor } from '../graph/tensor.ts';
import { asymmetricGrid, type Grid, powerOfTwoGrid, roundToGrid } from './grid.ts';
import { quantizeLayer } from './layer.ts';
import type { Settings } from './options.ts';
import { activationsOf, type Group, roundsByItself } from './sites.ts';

export interface Insertion {
  readonly graph: Graph;
  /** From each value of the source graph to the one that its users now read. */
  readonly counterparts: ReadonlyMap<Value, Value>;
  /** The source graph's values that got a quantizer. */
  readonly grids: ReadonlyMap<Value, Grid>;
  /** The source graph's layers whose weights were rounded. */
  readonly roundedLayers: ReadonlySet<Node>;
}

export interface Measurements {
  rangeOf(group: number, bits: number): Range;
  readonly means?: ReadonlyMap<Value, Tensor>;
}

const LEAST_INPUT_BITS = 8;

export function insertQuantizers(
  source: Graph,
  groups: readonly Group[],
  measurements: Measurements,
  settings: Settings,
): Insertion {
  const grids = new Map<Value, Grid>();
  const inputGrids = new Map<Value, Grid>();
  for (const [i, { rounded, observed, holdsInput }] of groups.entries()) {
    const bits = holdsInput ? Math.max(settings.actBits, LEAST_INPUT_BITS) : settings.actBits;
    const grid = (settings.pow2 ? powerOfTwoGrid : asymmetricGrid)(measurements.rangeOf(i, bits), bits);
    for (const value of rounded) grids.set(value, grid);
    for (const value of observed) inputGrids.set(value, grid);
  }

  const builder = new GraphBuilder();
  const index = new GraphIndex(source);
  const counterparts = new Map<Value, Value>();
  const unrounded = new Map<Value, Value>();
  const define = (old: Value, value: Value, origin: Origin): void => {
    const grid = grids.get(old);
    unrounded.set(old, value);
    counterparts.set(old, grid ? roundToGrid(builder, value, grid, origin) : value);
  };
  for (const input of source.inputs) {
    define(input, builder.input(input.name, input.type, input.shape), { name: input.name, operator: 'Input' });
  }

  const roundedLayers = new Set<Node>();
  const absorbed = new Map<Node, Value>();
  for (const node of source.nodes) {
    // The model's own quantizers must not round what has been rounded once already.
    const inputs = node.inputs.map((input) => (roundsByItself(node) ? unrounded : counterparts).get(input) ?? input);
    const [x] = activationsOf(node);
    const context = { builder, index, settings, inputGrid: inputGrids.get(x), meanInput: measurements.means?.get(x) };
    const layer = weightsOf(node).length > 0 ? quantizeLayer(node, inputs, context) : undefined;
    if (layer) roundedLayers.add(node);
    if (layer?.absorbed) absorbed.set(layer.absorbed, layer.value);
    const value = layer?.value ?? absorbed.get(node) ?? builder.add(node.op, inputs, node.origin, node.output.name);
    define(node.output, value, node.origin);
  }
  const outputs = source.outputs.map(({ name, value }) => ({ name, value: counterparts.get(value) ?? value }));
  return { graph: builder.finish(outputs, source.metadata), counterparts, grids, roundedLayers };
}
