import { QcError } from '../errors.ts';
import { quoted } from '../text.ts';
import type { onnx } from './schema.ts';
import { originOf } from './source-node.ts';

type Node = onnx.INodeProto;

/** The nodes that the outputs depend on, in an order in which they can run: the file's own, if that is one. */
export function runningOrder(nodes: readonly Node[], outputs: readonly string[]): Node[] {
  const producers = indexProducers(nodes);
  const producersOf = (names: readonly string[]): Node[] => names.flatMap((name) => producers.get(name) ?? []);
  const sourcesOf = (node: Node): Node[] => producersOf(namesRead(node));

  const needed = new Set(producersOf(outputs));
  for (const node of needed) for (const source of sourcesOf(node)) needed.add(source);

  // Depth first with a stack of its own, as a long chain would overflow the call stack.
  const entered = new Set<Node>();
  const placed = new Set<Node>();
  const stack = nodes.filter((node) => needed.has(node)).reverse();
  for (let node = stack.pop(); node; node = stack.pop()) {
    const waiting = sourcesOf(node).filter((source) => !placed.has(source));
    if (waiting.length === 0) {
      placed.add(node);
    } else if (entered.has(node)) {
      throw new QcError(`node ${quoted(originOf(node).name)} depends on its own output`);
    } else {
      entered.add(node);
      stack.push(node);
      for (const source of waiting.reverse()) stack.push(source);
    }
  }
  return [...placed];
}

/** A node's inputs, and what its subgraphs read from around them. */
export function namesRead(node: Node): string[] {
  const captured = (node.attribute ?? []).flatMap(({ g }) => (g ? namesCaptured(g) : []));
  return [...(node.input ?? []), ...captured];
}

function namesCaptured(graph: onnx.IGraphProto): string[] {
  const nodes = graph.node ?? [];
  const given = [...(graph.input ?? []), ...(graph.initializer ?? [])].map(({ name }) => name);
  const own = new Set([...given, ...nodes.flatMap((node) => node.output ?? [])]);
  const read = [...nodes.flatMap(namesRead), ...(graph.output ?? []).map(({ name }) => name ?? '')];
  return read.filter((name) => !own.has(name));
}

function indexProducers(nodes: readonly Node[]): Map<string, Node> {
  const producers = new Map<string, Node>();
  for (const node of nodes) {
    for (const name of node.output?.filter(Boolean) ?? []) {
      if (producers.has(name)) throw new QcError(`${quoted(name)} is defined twice`);
      producers.set(name, node);
    }
  }
  return producers;
}
