import { evaluateConstant } from './fold-structure.ts';
import type { Graph, GraphOutput, Node, Origin, Value } from './graph.ts';
import { inferOutput, type TensorType } from './infer.ts';
import type { Operation } from './operations.ts';
import { ELEMENT_TYPES, type ElementType, elementCount, type Shape, type Tensor } from './tensor.ts';

/** Folding may not grow a few bytes of model into more than this. Results no larger than their inputs always fold. */
const FOLD_BUDGET_BYTES = 64 * 2 ** 20;

/** Collects nodes in running order and infers what each yields. */
export class GraphBuilder {
  private readonly inputs: Value[] = [];
  /** By output, in running order. */
  private readonly nodes = new Map<Value, Node>();

  input(name: string, type: ElementType, shape: Shape): Value {
    const value = { name, type, shape };
    this.inputs.push(value);
    return value;
  }

  constant(tensor: Tensor, name = 'constant'): Value {
    return { name, type: tensor.type, shape: tensor.shape, constant: tensor };
  }

  /** Appends a node, even one whose inputs are all constant. */
  add(op: Operation, inputs: readonly Value[], origin: Origin, name = origin.name): Value {
    const output = { name, ...inferOutput(op, inputs) };
    this.nodes.set(output, { origin, op, inputs, output });
    return output;
  }

  /** Like `add`, but yields a constant where all inputs are constant and the result is affordable. */
  apply(op: Operation, inputs: readonly Value[], origin: Origin, name = origin.name): Value {
    const constants = inputs.flatMap((input) => input.constant ?? []);
    if (constants.length === inputs.length && isAffordable(inferOutput(op, inputs), inputs)) {
      return this.constant(evaluateConstant(op, constants), name);
    }
    return this.add(op, inputs, origin, name);
  }

  producer(value: Value): Node | undefined {
    return this.nodes.get(value);
  }

  /** Drops the nodes that no output depends on. Unused inputs stay: they are the model's interface. */
  finish(outputs: readonly GraphOutput[], metadata: ReadonlyMap<string, string> = new Map()): Graph {
    const all = [...this.nodes.values()];
    const needed = new Set(outputs.map((output) => output.value));
    for (const node of all.toReversed()) {
      if (needed.has(node.output)) for (const input of node.inputs) needed.add(input);
    }
    const nodes = all.filter((node) => needed.has(node.output));
    return { inputs: [...this.inputs], outputs, nodes, metadata };
  }
}

function isAffordable(result: TensorType, inputs: readonly TensorType[]): boolean {
  const count = elementCount(result.shape);
  if (inputs.some((input) => elementCount(input.shape) >= count)) return true;
  return count * ELEMENT_TYPES[result.type].bytes <= FOLD_BUDGET_BYTES;
}
