/** The real-valued graph: static shapes, one output a node, nodes in an order in which they can run. */
import type { Operation } from './operations.ts';
import type { ElementType, Shape, Tensor } from './tensor.ts';

/** An edge. Identity is the object; the name is the model's, for messages, and need not be unique. */
export interface Value {
  readonly name: string;
  readonly type: ElementType;
  readonly shape: Shape;
  readonly constant?: Tensor;
}

/** Where a node or layer came from, in the user's words. Both fields are untrusted text. */
export interface Origin {
  readonly name: string;
  readonly operator: string;
}

export interface Node<Op extends Operation = Operation> {
  readonly origin: Origin;
  readonly op: Op;
  readonly inputs: readonly Value[];
  readonly output: Value;
}

export interface GraphOutput {
  readonly name: string;
  readonly value: Value;
}

export interface Graph {
  readonly inputs: readonly Value[];
  readonly outputs: readonly GraphOutput[];
  readonly nodes: readonly Node[];
  readonly metadata: ReadonlyMap<string, string>;
  /** Where this is the densest of nested subnets: levels 1 and up. Passes take one level at a time, and drop this. */
  readonly sparser?: readonly Graph[];
}
