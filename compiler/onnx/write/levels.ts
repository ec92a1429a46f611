/** Finds what sets a model's sparser levels apart from its densest. */
import { isDeepStrictEqual } from 'node:util';
import { QcError } from '../../errors.ts';
import { weightsOf } from '../../graph/filters.ts';
import type { Graph, Value } from '../../graph/graph.ts';
import { sameShape } from '../../graph/tensor.ts';
import { quoted } from '../../text.ts';
import { encodeLevels, MAX_LEVELS, type Mask, type Replacement } from '../levels.ts';
import type { Writer } from './writer.ts';

/** `written` holds the densest graph, and `write` writes another in the same way. */
export function describeLevels(
  densest: Graph,
  sparser: readonly Graph[],
  written: Writer,
  write: (graph: Graph) => Writer,
): string {
  const count = sparser.length + 1;
  if (count > MAX_LEVELS) throw new QcError(`A model can have ${MAX_LEVELS} levels, not ${count}. Use fewer.`);
  const writers = sparser.map((graph, i) => {
    const other = write(likeDensest(graph, densest, i + 1));
    if (!isDeepStrictEqual(structureOf(other), structureOf(written))) throw otherStructure(i + 1);
    return other;
  });
  const masks = masksOf(densest, sparser, written);
  return encodeLevels({ count, masks, replacements: replacementsOf(written, writers) });
}

function otherStructure(level: number): QcError {
  return new QcError(
    `Level ${level} differs from level 0 in more than the values of its constants. ` +
      'Give every level the same nodes, shapes and attributes.',
  );
}

function structureOf({ nodes, initializers }: Writer): unknown {
  return [nodes, initializers.map(({ name, dataType, dims }) => [name, dataType, dims])];
}

/** The level with the densest one's weights and names, so that writing it gives the same nodes. */
function likeDensest(graph: Graph, densest: Graph, level: number): Graph {
  if (graph.nodes.length !== densest.nodes.length) throw otherStructure(level);
  const nodes = graph.nodes.map((node, index) => {
    const model = densest.nodes[index];
    const isAlike =
      node.op.kind === model.op.kind &&
      node.inputs.length === model.inputs.length &&
      node.inputs.every(
        ({ shape, constant }, i) => sameShape(shape, model.inputs[i].shape) && !constant === !model.inputs[i].constant,
      );
    if (!isAlike) throw otherStructure(level);
    const weights = new Set(weightsOf(model).map(({ input }) => input));
    const inputs = node.inputs.map((value, i) => (weights.has(i) ? model.inputs[i] : value));
    return { ...node, origin: model.origin, inputs };
  });
  return { ...graph, nodes };
}

function masksOf(densest: Graph, sparser: readonly Graph[], written: Writer): Mask[] {
  const masks = new Map<Value, Mask>();
  for (const [index, node] of densest.nodes.entries()) {
    for (const { input, tensor } of weightsOf(node)) {
      const levels = sparser.map((graph) => graph.nodes[index].inputs[input].constant?.data ?? []);
      const lastLevel = lastLevels(tensor.data, levels, node.origin.name);
      const value = node.inputs[input];
      const earlier = masks.get(value);
      if (earlier && !isDeepStrictEqual(earlier.lastLevel, lastLevel)) {
        throw new QcError(`Layers share the weights ${quoted(value.name)} but prune them apart. Give each its own.`);
      }
      masks.set(value, { tensor: written.nameOf(value), shape: tensor.shape, lastLevel });
    }
  }
  return [...masks.values()].filter(({ lastLevel }) => lastLevel.some((level) => level < sparser.length));
}

/** A weight that is zero from the start counts as kept, so that a layer which loses none needs no mask. */
function lastLevels(densest: ArrayLike<number>, sparser: readonly ArrayLike<number>[], layer: string): Uint8Array {
  return Uint8Array.from(densest, (weight, i) => {
    let last = 0;
    while (last < sparser.length && sparser[last][i] === weight) last++;
    const stray = sparser.findIndex((weights, level) => level >= last && weights[i] !== 0);
    if (stray < 0) return last;
    throw new QcError(
      `The weights of ${quoted(layer)} do not nest at level ${stray + 1}. ` +
        'Each must be that of the level before, or zero.',
    );
  });
}

function replacementsOf(written: Writer, sparser: readonly Writer[]): Replacement[] {
  return written.initializers.flatMap(({ name, rawData }, index) => {
    const levels = sparser.map(({ initializers }) => initializers[index].rawData ?? new Uint8Array());
    if (levels.every((bytes) => isDeepStrictEqual(bytes, rawData))) return [];
    return { initializer: name ?? '', data: Buffer.concat(levels) };
  });
}
