/** Bytes to protobuf messages, with a diagnosis of the files that people pass by mistake. */
import { QcError } from '../errors.ts';
import { checkLimit } from '../limits.ts';
import { type onnx, schema } from './schema.ts';
import { checkRecordCounts, fieldsNumbered } from './wire.ts';

export interface LocalFunction {
  readonly proto: onnx.IFunctionProto;
  /** The values of attributes that a call leaves out. */
  readonly defaults: readonly onnx.IAttributeProto[];
}

export interface Model {
  readonly graph: onnx.IGraphProto;
  readonly opsets: readonly onnx.IOperatorSetIdProto[];
  readonly functions: readonly LocalFunction[];
  readonly metadata: ReadonlyMap<string, string>;
}

interface Impostor {
  readonly offset: number;
  readonly magic: string;
  readonly message: string;
}

const IMPOSTORS: readonly Impostor[] = [
  {
    offset: 0,
    magic: 'version https://git-lfs',
    message: 'this is a Git LFS pointer, not the model. Run "git lfs pull" to fetch the real file.',
  },
  {
    offset: 0,
    magic: 'PK\x03\x04',
    message:
      'this is a zip archive, such as a PyTorch or Keras checkpoint, not an ONNX model. ' +
      'Unpack it if it holds an .onnx file, or export the network with torch.onnx.export or tf2onnx.',
  },
  {
    offset: 4,
    magic: 'TFL3',
    message:
      'this is a TFLite model, not an ONNX one. ' +
      'Convert it with "python -m tf2onnx.convert --tflite model.tflite --output model.onnx".',
  },
  { offset: 4, magic: 'ORTM', message: "this is in onnxruntime's own format. Use the .onnx file it was made from." },
  {
    offset: 0,
    magic: '\x89HDF',
    message: 'this is an HDF5 file, not an ONNX model. Export Keras models with tf2onnx.',
  },
  { offset: 0, magic: '\x93NUMPY', message: 'this is a NumPy array, not an ONNX model. Pass the .onnx file instead.' },
  { offset: 0, magic: '\x1f\x8b', message: 'this is a gzip archive, not an ONNX model. Unpack it first.' },
  { offset: 0, magic: '<!DOCTYPE', message: 'this is a web page, not an ONNX model. Download the raw file instead.' },
];

/** Models older than this IR version name no operator set, and use the first. */
const FIRST_IR_WITH_OPSETS = 3;

const FUNCTIONS_FIELD = 25;
/** Newer than the schema. */
const ATTRIBUTE_DEFAULTS_FIELD = 11;

export function decodeModel(bytes: Uint8Array): Model {
  if (bytes.length === 0) throw new QcError('the file is empty. Export or download the model again.');
  checkLimit('fileBytes', bytes.length, `a size of ${bytes.length} bytes`);
  checkRecordCounts(bytes);
  const model = tryDecode(() => schema.ModelProto.decode(bytes));
  const functions = tryDecode(() => fieldsNumbered(bytes, FUNCTIONS_FIELD).map(decodeFunction));
  if (
    !functions ||
    !model?.graph ||
    (model.opsetImport.length === 0 && Number(model.irVersion) >= FIRST_IR_WITH_OPSETS)
  ) {
    throw new QcError(diagnose(bytes));
  }
  return {
    graph: model.graph,
    opsets: model.opsetImport.length > 0 ? model.opsetImport : [{ domain: '', version: 1 }],
    functions,
    metadata: new Map(model.metadataProps.map(({ key, value }) => [key ?? '', value ?? ''])),
  };
}

function decodeFunction(bytes: Uint8Array): LocalFunction {
  const defaults = fieldsNumbered(bytes, ATTRIBUTE_DEFAULTS_FIELD).map((field) => schema.AttributeProto.decode(field));
  return { proto: schema.FunctionProto.decode(bytes), defaults };
}

function tryDecode<T>(decode: () => T): T | undefined {
  try {
    return decode();
  } catch {
    return undefined;
  }
}

function diagnose(bytes: Uint8Array): string {
  const head = String.fromCharCode(...bytes.subarray(0, 64));
  const impostor = IMPOSTORS.find(({ offset, magic }) => head.startsWith(magic, offset));
  if (impostor) return impostor.message;
  const startsWithIrVersion = bytes[0] === 0x08;
  return startsWithIrVersion
    ? `the ONNX model is truncated or damaged (${bytes.length} bytes). Export or download it again.`
    : 'this is not an ONNX model. Export the network to ONNX, for example with torch.onnx.export or tf2onnx.';
}
