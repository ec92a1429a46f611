import { InternalError, invariant, QcError } from '../errors.ts';
import { quoted } from '../text.ts';
import type { Graph, Node, Value } from './graph.ts';
import { inferOutput, type TensorType } from './infer.ts';
import { ELEMENT_TYPES, elementCount, sameShape } from './tensor.ts';

/** Throws an InternalError unless each value is defined once, before its uses, with the type its operator yields. */
export function verifyGraph(graph: Graph): void {
  const defined = new Set<Value>();
  const define = (value: Value): void => {
    invariant(!defined.has(value) && !value.constant, `${quoted(value.name)} is defined twice`);
    defined.add(value);
  };
  const use = (value: Value): void => {
    if (value.constant) verifyConstant(value);
    else invariant(defined.has(value), `${quoted(value.name)} is used before it is defined`);
  };
  graph.inputs.forEach(define);
  for (const node of graph.nodes) {
    node.inputs.forEach(use);
    invariant(sameType(inferred(node), node.output), `${quoted(node.origin.name)} misstates its output`);
    define(node.output);
  }
  for (const output of graph.outputs) use(output.value);
}

function verifyConstant(value: Value): void {
  const { constant } = value;
  invariant(
    constant &&
      sameType(constant, value) &&
      constant.data.length === elementCount(value.shape) &&
      constant.data instanceof ELEMENT_TYPES[value.type].array,
    `constant ${quoted(value.name)} does not hold what it declares`,
  );
}

function inferred(node: Node): TensorType {
  try {
    return inferOutput(node.op, node.inputs);
  } catch (error) {
    if (error instanceof QcError) throw new InternalError(`${quoted(node.origin.name)} is malformed: ${error.message}`);
    throw error;
  }
}

function sameType(a: TensorType, b: TensorType): boolean {
  return a.type === b.type && sameShape(a.shape, b.shape);
}
