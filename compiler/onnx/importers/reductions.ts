import type { Value } from '../../graph/graph.ts';
import type { Reduce } from '../../graph/operations.ts';
import { type Importer, type Importers, resolveAxis, type SourceNode } from '../source-node.ts';

export const REDUCTIONS: Importers = {
  ReduceMax: plain('max'),
  ReduceMean: plain('mean'),
  ReduceMin: plain('min'),
  ReduceSum: plain('sum'),
};

/** Reads the axes, which moved from an attribute to an input. `reduce` keeps them, with size 1. */
export function reduction(reduce: (node: SourceNode, axes: readonly number[]) => Value): Importer {
  return (node) => {
    const { attributes } = node;
    const x = node.input(0);
    const listed = node.hasInput(1) ? node.integersInput(1, 'axis list') : attributes.ints('axes', []);
    if (listed.length === 0 && attributes.flag('noop_with_empty_axes')) return x;
    const named = listed.map((axis) => resolveAxis(axis, x.shape));
    const axes = [...x.shape.keys()].filter((axis) => named.length === 0 || named.includes(axis));
    const reduced = reduce(node, axes);
    const remaining = x.shape.filter((_, axis) => !axes.includes(axis));
    return attributes.flag('keepdims', true) ? reduced : node.reshape(reduced, remaining);
  };
}

function plain(fn: Reduce['fn']): Importer {
  return reduction((node, axes) => node.emit({ kind: 'reduce', fn, axes }, node.input(0)));
}
