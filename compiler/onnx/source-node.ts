/** One ONNX node as its importer sees it: what it reads, and the means to emit what it becomes. */
import { QcError } from '../errors.ts';
import type { Origin, Value } from '../graph/graph.ts';
import { inferOutput } from '../graph/infer.ts';
import type { Binary, Operation } from '../graph/operations.ts';
import { formatShape, type Shape, sameShape, type Tensor } from '../graph/tensor.ts';
import { identityMap } from '../lists.ts';
import { quoted } from '../text.ts';
import { Attributes } from './attributes.ts';
import { checkShape } from './refusal.ts';
import type { onnx } from './schema.ts';
import type { Scope } from './scope.ts';

/** Returns the node's outputs in order. It may leave out trailing ones, which are refused if anything reads them. */
export type Importer = (node: SourceNode) => Value | readonly Value[];

/** By operator type: one importer, or one for each opset version at which the operator's form changed. */
export type Importers = Readonly<Record<string, Importer | Readonly<Record<number, Importer>>>>;

const MOVERS: ReadonlySet<Operation['kind']> = new Set(['reshape', 'transpose', 'select', 'concat']);

export function originOf(proto: onnx.INodeProto): Origin {
  return { name: proto.name || proto.output?.find(Boolean) || '', operator: proto.opType ?? '' };
}

export class SourceNode {
  readonly attributes: Attributes;
  readonly scope: Scope;
  readonly outputName: string;
  readonly outputCount: number;
  private readonly origin: Origin;
  private readonly proto: onnx.INodeProto;
  private readonly inputNames: readonly string[];
  private readonly substitutes: readonly Value[] | undefined;

  constructor(proto: onnx.INodeProto, scope: Scope, substitutes?: readonly Value[]) {
    this.attributes = new Attributes(proto.attribute ?? []);
    this.scope = scope;
    this.origin = originOf(proto);
    this.outputName = proto.output?.[0] || this.origin.name;
    this.outputCount = proto.output?.length ?? 0;
    this.proto = proto;
    this.inputNames = substitutes?.map(() => this.outputName) ?? proto.input ?? [];
    this.substitutes = substitutes;
  }

  /** The same node reading other values. */
  withInputs(inputs: readonly Value[]): SourceNode {
    return new SourceNode(this.proto, this.scope, inputs);
  }

  /** False for an optional input that is left off or skipped with an empty name. */
  hasInput(index: number): boolean {
    return Boolean(this.inputNames[index]);
  }

  input(index: number): Value {
    if (!this.hasInput(index)) throw new QcError(`input ${index + 1} is missing`);
    return this.substitutes?.[index] ?? this.scope.lookUp(this.inputNames[index]);
  }

  /** The inputs of a variadic operator: at least one. */
  inputs(): Value[] {
    return Array.from({ length: Math.max(this.inputNames.length, 1) }, (_, index) => this.input(index));
  }

  /** An input that must be known at compile time. `role` names it in the refusal. */
  constantInput(index: number, role: string): Tensor {
    const { constant, name } = this.input(index);
    if (constant) return constant;
    throw new QcError(`its ${role} ${quoted(name)} is computed at run time. Export the model with a constant there.`);
  }

  integersInput(index: number, role: string): number[] {
    const values = Array.from(this.constantInput(index, role).data);
    if (!values.every(Number.isInteger)) throw new QcError(`its ${role} must hold whole numbers`);
    return values;
  }

  constant(tensor: Tensor): Value {
    this.scope.budget.chargeConstant(tensor.shape);
    return this.scope.builder.constant(tensor, this.outputName);
  }

  emit(op: Operation, ...inputs: Value[]): Value {
    const { shape } = inferOutput(op, inputs);
    checkShape(shape);
    const folds = inputs.every((input) => input.constant);
    this.scope.budget.chargeNode(op, inputs, shape, folds);
    const value = this.scope.builder.apply(op, inputs, this.origin, this.outputName);
    return MOVERS.has(op.kind) ? this.scope.declare(value, this.scope.dataTypeOf(inputs[0])) : value;
  }

  binary(fn: Binary['fn'], a: Value, b: Value): Value {
    return this.emit({ kind: 'binary', fn }, a, b);
  }

  reshape(x: Value, shape: Shape): Value {
    return sameShape(x.shape, shape) ? x : this.emit({ kind: 'reshape', shape }, x);
  }

  /** Keeps the given positions of one axis, and all of the others. */
  pick(x: Value, axis: number, positions: Int32Array): Value {
    const indices = x.shape.map((size, i) => (i === axis ? positions : identityMap(size)));
    return this.emit({ kind: 'select', indices, fill: 0 }, x);
  }
}

/** Counts a negative axis from the end. */
export function resolveAxis(axis: number, shape: Shape): number {
  if (axis >= -shape.length && axis < shape.length) return axis < 0 ? axis + shape.length : axis;
  throw new QcError(`a tensor of shape ${formatShape(shape)} has no axis ${axis}`);
}
