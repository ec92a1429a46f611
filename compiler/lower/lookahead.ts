/** What a value's later users want, so that it can be stored their way from the start. */
import type { Graph, Value } from '../graph/graph.ts';
import { GraphIndex } from '../graph/rewrite.ts';
import { elementCount, sameShape } from '../graph/tensor.ts';
import { identityMap } from '../lists.ts';
import { channelsLast, compose, type IndexMap, invert, move } from './layout.ts';

/** Keeps lowering linear in the number of nodes. */
const HORIZON = 16;

export class Lookahead {
  readonly index: GraphIndex;
  private readonly results: readonly Value[];

  constructor(graph: Graph) {
    this.index = new GraphIndex(graph);
    this.results = graph.outputs.map(({ value }) => value);
  }

  useCount(value: Value): number {
    const reads = [...this.index.users(value).flatMap(({ inputs }) => inputs), ...this.results];
    return reads.filter((read) => read === value).length;
  }

  /** The value's positions in the order that the next sliding window reads them, and that order's innermost size. */
  wantedOrder(value: Value): { order: IndexMap; channels: number } | undefined {
    let [current, positions] = [value, identityMap(elementCount(value.shape))];
    for (let distance = 0; distance < HORIZON; distance++) {
      const node = this.index.users(current)[0];
      if (node === undefined) return undefined;
      const { op, output } = node;
      if (op.kind === 'conv' || op.kind === 'pool' || (op.kind === 'reduce' && current.shape.length > 2)) {
        return { order: compose(positions, channelsLast(current.shape)), channels: current.shape[1] };
      }
      if (op.kind === 'reshape' || op.kind === 'transpose') positions = move(positions, current.shape, op);
      else if (op.kind === 'matmul') return undefined;
      else if (!sameShape(output.shape, current.shape)) return this.imageOrder(current, positions);
      current = output;
    }
    return undefined;
  }

  /** Past a Pad, Concat or the like the trail is lost, but an image is all but sure to meet a window later. */
  private imageOrder(value: Value, positions: IndexMap): { order: IndexMap; channels: number } | undefined {
    if (value.shape.length !== 4 || !invert(positions)) return undefined;
    return { order: compose(positions, channelsLast(value.shape)), channels: value.shape[1] };
  }
}
