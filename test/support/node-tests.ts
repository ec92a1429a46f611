/** The ONNX project's own operator tests, as Debian's libonnx-testdata installs them. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { findImporter, STANDARD_DOMAIN } from '../../compiler/onnx/registry.ts';
import { type onnx, schema } from '../../compiler/onnx/schema.ts';
import { decodeTensor } from '../../compiler/onnx/tensors.ts';

export const NODE_TESTS = '/usr/share/libonnx-testdata/data/node';

export class NodeTest {
  readonly name: string;
  readonly operators: string[];
  readonly inputNames: string[];
  private readonly model: onnx.ModelProto;

  constructor(name: string) {
    this.name = name;
    this.model = schema.ModelProto.decode(readFileSync(join(NODE_TESTS, name, 'model.onnx')));
    this.operators = (this.model.graph?.node ?? []).map((node) => node.opType ?? '');
    this.inputNames = (this.model.graph?.input ?? []).map((input) => input.name ?? '');
  }

  /** The model, with the named inputs turned into initializers that hold the test's data. */
  encode(constants: ReadonlySet<string>) {
    const fixed = this.inputNames.flatMap((name, i) => (constants.has(name) ? { ...this.read('input', i), name } : []));
    const graph = { ...this.model.graph, initializer: [...(this.model.graph?.initializer ?? []), ...fixed] };
    return schema.ModelProto.encode({ ...this.model, graph }).finish();
  }

  /** Inputs that qc cannot take at run time: empty ones, and those whose data belies their declared shape. */
  irregularInputs() {
    return this.inputNames.filter((_, i) => {
      const declared = this.model.graph?.input?.[i].type?.tensorType?.shape?.dim?.map(({ dimValue }) =>
        Number(dimValue),
      );
      return declared && (declared.includes(0) || String(declared) !== String(this.read('input', i).dims));
    });
  }

  input(name: string) {
    return decodeTensor(this.read('input', this.inputNames.indexOf(name)), undefined).tensor;
  }

  output(index: number) {
    return decodeTensor(this.read('output', index), undefined).tensor;
  }

  private read(kind: 'input' | 'output', index: number): onnx.ITensorProto {
    const file = join(NODE_TESTS, this.name, 'test_data_set_0', `${kind}_${index}.pb`);
    const proto = schema.TensorProto.decode(readFileSync(file));
    // The files label bfloat16 data as uint16, so the model's word counts.
    const dataType = this.model.graph?.[kind]?.[index].type?.tensorType?.elemType;
    return { ...proto, dims: proto.dims, rawData: proto.rawData, dataType };
  }
}

/** Every test whose operators are all in the importer's registry. */
export function claimedNodeTests() {
  if (!existsSync(NODE_TESTS)) return [];
  return readdirSync(NODE_TESTS)
    .sort()
    .map((name) => new NodeTest(name))
    .filter(({ operators }) => operators.every((operator) => findImporter(STANDARD_DOMAIN, operator, Infinity)));
}
