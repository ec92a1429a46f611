import { QcError } from '../errors.ts';
import { GraphBuilder } from '../graph/builder.ts';
import type { Value } from '../graph/graph.ts';
import { Budget } from '../limits.ts';
import { quoted } from '../text.ts';
import { type DataType, nativeDataType } from './data-types.ts';
import { about } from './refusal.ts';
import type { onnx } from './schema.ts';
import { decodeTensor } from './tensors.ts';

/** Imports a subgraph's nodes into a scope, and returns its outputs. */
export type GraphImporter = (graph: onnx.IGraphProto, scope: Scope) => Value[];

/** The values that the model's names stand for. Initializers are decoded on first use. */
export class Scope {
  readonly builder: GraphBuilder;
  readonly budget: Budget;
  private readonly values = new Map<string, Value>();
  private readonly dataTypes: Map<Value, DataType>;
  private readonly initializers: ReadonlyMap<string, onnx.ITensorProto>;
  private readonly externalDataFolder: string | undefined;
  private readonly importGraph: GraphImporter;
  private readonly parent: Scope | undefined;

  constructor(
    initializers: readonly onnx.ITensorProto[],
    externalDataFolder: string | undefined,
    importGraph: GraphImporter,
    parent?: Scope,
  ) {
    this.builder = parent?.builder ?? new GraphBuilder();
    this.budget = parent?.budget ?? new Budget();
    this.dataTypes = parent?.dataTypes ?? new Map();
    this.importGraph = importGraph;
    this.parent = parent;
    this.initializers = new Map(initializers.map((initializer) => [initializer.name ?? '', initializer]));
    this.externalDataFolder = externalDataFolder;
  }

  /** Imports a subgraph in place. It sees this scope's names, and keeps its own to itself. */
  inline(graph: onnx.IGraphProto): Value[] {
    return this.importGraph(graph, new Scope(graph.initializer ?? [], this.externalDataFolder, this.importGraph, this));
  }

  isInitializer(name: string): boolean {
    return this.initializers.has(name);
  }

  define(name: string, value: Value): void {
    if (this.values.has(name) || this.isInitializer(name)) throw new QcError(`${quoted(name)} is defined twice`);
    this.values.set(name, value);
  }

  lookUp(name: string): Value {
    const known = this.values.get(name);
    if (known) return known;
    const initializer = this.initializers.get(name);
    if (!initializer && this.parent) return this.parent.lookUp(name);
    if (!initializer) throw new QcError(`no input, initializer or node provides ${quoted(name)}`);
    const value = about(`tensor ${quoted(name)}`, () => this.decode(initializer, name));
    this.values.set(name, value);
    return value;
  }

  decode(proto: onnx.ITensorProto, name: string): Value {
    const { tensor, dataType } = decodeTensor(proto, this.externalDataFolder);
    this.budget.chargeConstant(tensor.shape);
    return this.declare(this.builder.constant(tensor, name), dataType);
  }

  /** Remembers a value's type before widening: a quantizer saturates to the range of its zero point's type. */
  declare(value: Value, dataType: DataType): Value {
    this.dataTypes.set(value, dataType);
    return value;
  }

  dataTypeOf(value: Value): DataType {
    return this.dataTypes.get(value) ?? nativeDataType(value.type);
  }
}
