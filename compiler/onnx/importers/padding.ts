import { QcError } from '../../errors.ts';
import type { Value } from '../../graph/graph.ts';
import { clamp } from '../../rounding.ts';
import { checkShape } from '../refusal.ts';
import { type Importers, resolveAxis, type SourceNode } from '../source-node.ts';

export const PADDING: Importers = {
  Pad: { 1: padByAttributes('paddings'), 2: padByAttributes('pads'), 11: padByInputs },
};

/** Where a position outside an axis reads from; -1 is the fill. */
const SOURCES = {
  constant: (at: number, size: number): number => (at >= 0 && at < size ? at : -1),
  edge: (at: number, size: number): number => clamp(at, 0, size - 1),
  reflect: (at: number, size: number): number => size - 1 - Math.abs((Math.abs(at) % (2 * size - 2 || 1)) - size + 1),
  wrap: (at: number, size: number): number => ((at % size) + size) % size,
};

function padByAttributes(name: string): (node: SourceNode) => Value {
  return (node) => pad(node, node.attributes.ints(name), node.attributes.float('value', 0));
}

function padByInputs(node: SourceNode): Value {
  const fill = node.hasInput(2) ? (node.constantInput(2, 'fill value').data[0] ?? 0) : 0;
  const axes = node.hasInput(3) ? node.integersInput(3, 'axis list') : undefined;
  return pad(node, node.integersInput(1, 'pad list'), fill, axes);
}

/** Negative pads crop first, so the other side's padding repeats only what is left. */
function pad(node: SourceNode, pads: readonly number[], fill: number, listed?: readonly number[]): Value {
  const x = node.input(0);
  const mode = node.attributes.choice('mode', ['constant', 'edge', 'reflect', 'wrap']);
  const axes = listed?.map((axis) => resolveAxis(axis, x.shape)) ?? [...x.shape.keys()];
  if (pads.length !== 2 * axes.length) throw new QcError(`it has ${pads.length} pads for ${axes.length} axes`);
  if (pads.every((count) => count === 0)) return x;
  const margins = x.shape.map((_, axis) => {
    const i = axes.indexOf(axis);
    return i < 0 ? [0, 0] : [pads[i], pads[axes.length + i]];
  });
  const shape = margins.map(([before, after], axis) => before + x.shape[axis] + after);
  checkShape(shape);
  const indices = margins.map(([before, after], axis) => {
    const first = Math.max(-before, 0);
    const kept = x.shape[axis] - first + Math.min(after, 0);
    if (kept < 1 && mode !== 'constant') throw new QcError(`axis ${axis} has no element left to repeat`);
    return new Int32Array(shape[axis]).map((_, at) => {
      const source = SOURCES[mode](at - Math.max(before, 0), kept);
      return source < 0 ? source : first + source;
    });
  });
  return node.emit({ kind: 'select', indices, fill }, x);
}
