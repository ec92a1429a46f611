/** Makes ONNX files for tests. */
import { type onnx, schema } from '../../compiler/onnx/schema.ts';

export const DATA_TYPES = {
  float32: 1,
  uint8: 2,
  int8: 3,
  uint16: 4,
  int16: 5,
  int32: 6,
  int64: 7,
  string: 8,
  bool: 9,
  float16: 10,
  float64: 11,
  uint32: 12,
  uint64: 13,
  bfloat16: 16,
  uint4: 21,
  int4: 22,
  uint2: 25,
  int2: 26,
};

type TypeName = keyof typeof DATA_TYPES;

/** Whole numbers become INT or INTS; write `{ float: 2 }` for a FLOAT that is whole. */
type Attribute = number | string | number[] | { float: number } | { floats: number[] } | { tensor: onnx.ITensorProto };

const VALUE_FIELDS: Partial<Record<TypeName, string>> = {
  float32: 'floatData',
  float64: 'doubleData',
  int64: 'int64Data',
  uint32: 'uint64Data',
  uint64: 'uint64Data',
};

/** Stores `entries` in the type's own field: packed bytes for types below 8 bits, bit patterns for 16-bit floats. */
export function tensorProto(type: TypeName, dims: number[], entries: ArrayLike<number>): onnx.ITensorProto {
  return { dataType: DATA_TYPES[type], dims, [VALUE_FIELDS[type] ?? 'int32Data']: Array.from(entries) };
}

/** Each method that adds a value returns its name. */
export class OnnxBuilder {
  readonly nodes: onnx.INodeProto[] = [];
  readonly inputs: onnx.IValueInfoProto[] = [];
  readonly initializers: onnx.ITensorProto[] = [];
  readonly metadata: Record<string, string> = {};
  private readonly opset: number;

  constructor(opset = 13) {
    this.opset = opset;
  }

  input(name: string, type: TypeName, shape: (number | string)[]) {
    const dim = shape.map((size) => (typeof size === 'string' ? { dimParam: size } : { dimValue: size }));
    this.inputs.push({ name, type: { tensorType: { elemType: DATA_TYPES[type], shape: { dim } } } });
    return name;
  }

  initializer(proto: onnx.ITensorProto) {
    const name = proto.name ?? `constant${this.initializers.length}`;
    this.initializers.push({ ...proto, name });
    return name;
  }

  constant(type: TypeName, shape: number[], entries: ArrayLike<number>) {
    return this.initializer(tensorProto(type, shape, entries));
  }

  ints(...values: number[]) {
    return this.constant('int64', [values.length], values);
  }

  /** `fields` overrides the node's name, domain or outputs. */
  node(opType: string, input: string[], attributes: Record<string, Attribute> = {}, fields: onnx.INodeProto = {}) {
    const name = `${opType}${this.nodes.length}`;
    const output = fields.output ?? [`${name}_out`];
    const attribute = Object.entries(attributes).map(([name, value]) => ({ name, ...attributeProto(value) }));
    this.nodes.push({ name, opType, input, attribute, ...fields, output });
    return output[0];
  }

  /** QuantizeLinear, then DequantizeLinear. */
  fakeQuantize(x: string, scale: number, zeroPoint = 0, type: TypeName = 'int8') {
    const grid = [this.constant('float32', [], [scale]), this.constant(type, [], [zeroPoint])];
    return this.node('DequantizeLinear', [this.node('QuantizeLinear', [x, ...grid]), ...grid]);
  }

  /** Constant codes behind a DequantizeLinear, with one scale or one for each position of `axis`. */
  weights(type: TypeName, shape: number[], codes: ArrayLike<number>, scales: number[], axis = 0) {
    const scale = this.constant('float32', scales.length === 1 ? [] : [scales.length], scales);
    return this.node('DequantizeLinear', [this.constant(type, shape, codes), scale], { axis });
  }

  encode(...outputs: string[]): Uint8Array {
    return schema.ModelProto.encode({
      irVersion: 8,
      opsetImport: [{ domain: '', version: this.opset }],
      metadataProps: Object.entries(this.metadata).map(([key, value]) => ({ key, value })),
      graph: {
        name: 'test',
        node: this.nodes,
        input: this.inputs,
        initializer: this.initializers,
        output: outputs.map((name) => ({ name })),
      },
    }).finish();
  }
}

function attributeProto(value: Attribute): onnx.IAttributeProto {
  const kinds = schema.AttributeProto.AttributeType;
  if (typeof value === 'string') return { type: kinds.STRING, s: new TextEncoder().encode(value) };
  if (typeof value === 'number')
    return Number.isInteger(value) ? { type: kinds.INT, i: value } : attributeProto({ float: value });
  if (Array.isArray(value)) return { type: kinds.INTS, ints: value };
  if ('float' in value) return { type: kinds.FLOAT, f: value.float };
  return 'floats' in value ? { type: kinds.FLOATS, floats: value.floats } : { type: kinds.TENSOR, t: value.tensor };
}
