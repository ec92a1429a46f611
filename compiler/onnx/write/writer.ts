/** Collects the nodes and initializers of one ONNX graph, under names that are unique. */
import type { Value } from '../../graph/graph.ts';
import { type ElementType, type Tensor, tensor } from '../../graph/tensor.ts';
import { type onnx, schema } from '../schema.ts';

const { DataType } = schema.TensorProto;
const { AttributeType } = schema.AttributeProto;

export const TYPE_CODES: Readonly<Record<ElementType, number>> = {
  bool: DataType.BOOL,
  int8: DataType.INT8,
  uint8: DataType.UINT8,
  int16: DataType.INT16,
  uint16: DataType.UINT16,
  int32: DataType.INT32,
  uint32: DataType.UINT32,
  int64: DataType.INT64,
  float32: DataType.FLOAT,
  float64: DataType.DOUBLE,
};

/** Bare numbers are integers. */
type Attribute =
  | number
  | string
  | readonly number[]
  | { readonly float: number }
  | { readonly floats: readonly number[] }
  | { readonly strings: readonly string[] };

export type Attributes = Readonly<Record<string, Attribute | undefined>>;

export class Writer {
  readonly nodes: onnx.INodeProto[] = [];
  readonly initializers: onnx.ITensorProto[] = [];
  readonly opset: number;
  /** The oldest opset that has everything written so far. */
  neededOpset = 0;
  /** What new nodes are named after. */
  stem = '';
  private readonly names = new Map<Value, string>();
  private readonly tensorNames: Namer;
  private readonly nodeNames = new Namer([]);

  constructor(opset: number, portNames: readonly string[]) {
    this.opset = opset;
    this.tensorNames = new Namer(portNames);
  }

  needOpset(version: number): void {
    this.neededOpset = Math.max(this.neededOpset, version);
  }

  define(value: Value, name: string): void {
    this.names.set(value, name);
  }

  has(value: Value): boolean {
    return this.names.has(value);
  }

  /** Writes a constant on its first use. */
  nameOf(value: Value): string {
    if (value.constant && !this.has(value)) this.define(value, this.constant(value.constant, value.name));
    return this.names.get(value) ?? '';
  }

  /** Appends a node and returns the name of its output. */
  node(opType: string, inputs: readonly string[], attributes: Attributes = {}): string {
    return this.nodeWithOutputs(1, opType, inputs, attributes)[0];
  }

  nodeWithOutputs(count: number, opType: string, inputs: readonly string[], attributes: Attributes): string[] {
    const output = Array.from({ length: count }, () => this.tensorNames.fresh(`${this.stem}_${opType}`));
    const attribute = Object.entries(attributes).flatMap(([name, value]) =>
      value === undefined ? [] : { name, ...encodeAttribute(value) },
    );
    this.nodes.push({ name: this.nodeNames.fresh(this.stem), opType, input: [...inputs], output, attribute });
    return output;
  }

  constant({ type, shape, data }: Tensor, stem = `${this.stem}_constant`): string {
    const name = this.tensorNames.fresh(stem);
    const stored = type === 'int64' ? BigInt64Array.from(Array.from(data, BigInt)) : data;
    const rawData = new Uint8Array(stored.buffer, stored.byteOffset, stored.byteLength);
    this.initializers.push({ name, dataType: TYPE_CODES[type], dims: [...shape], rawData });
    return name;
  }

  integers(values: ArrayLike<number>): string {
    return this.constant(tensor('int64', [values.length], values));
  }

  number(value: number, type: ElementType = 'float32'): string {
    return this.constant(tensor(type, [], [value]));
  }

  cast(x: string, from: ElementType, to: ElementType): string {
    return from === to ? x : this.node('Cast', [x], { to: TYPE_CODES[to] });
  }

  reshape(x: string, shape: readonly number[]): string {
    return this.node('Reshape', [x, this.integers(shape)]);
  }
}

class Namer {
  private readonly taken: Set<string>;
  private readonly repeats = new Map<string, number>();

  constructor(reserved: readonly string[]) {
    this.taken = new Set(['', ...reserved]);
  }

  fresh(stem: string): string {
    let name = stem;
    while (this.taken.has(name)) {
      this.repeats.set(stem, (this.repeats.get(stem) ?? 0) + 1);
      name = `${stem}_${this.repeats.get(stem)}`;
    }
    this.taken.add(name);
    return name;
  }
}

function encodeAttribute(value: Attribute): onnx.IAttributeProto {
  if (typeof value === 'number') return { type: AttributeType.INT, i: value };
  if (typeof value === 'string') return { type: AttributeType.STRING, s: Buffer.from(value) };
  if ('float' in value) return { type: AttributeType.FLOAT, f: value.float };
  if ('floats' in value) return { type: AttributeType.FLOATS, floats: [...value.floats] };
  if ('strings' in value) return { type: AttributeType.STRINGS, strings: value.strings.map((s) => Buffer.from(s)) };
  return { type: AttributeType.INTS, ints: [...value] };
}
