/** Decodes a TensorProto from any of its storage forms. */
import { QcError } from '../errors.ts';
import { elementCount, formatShape, isFloat, type Shape, type Tensor, tensor, zeros } from '../graph/tensor.ts';
import { type DataType, dataTypeOfCode } from './data-types.ts';
import { readExternalData } from './external-data.ts';
import { checkShape } from './refusal.ts';
import { type onnx, schema } from './schema.ts';

export interface StoredTensor {
  readonly tensor: Tensor;
  readonly dataType: DataType;
}

export function decodeTensor(proto: onnx.ITensorProto, externalDataFolder: string | undefined): StoredTensor {
  const dataType = dataTypeOfCode(proto.dataType ?? 0);
  const shape = (proto.dims ?? []).map(Number);
  checkShape(shape);
  const external = proto.dataLocation === schema.TensorProto.DataLocation.EXTERNAL;
  const raw = external ? readExternalData(proto, byteLength(dataType, shape), externalDataFolder) : proto.rawData;
  const values = raw?.length ? fromBytes(raw, dataType, shape) : fromField(proto, dataType, shape);
  return { tensor: values, dataType };
}

function byteLength({ bits }: DataType, shape: Shape): number {
  return Math.ceil((elementCount(shape) * bits) / 8);
}

function fromBytes(bytes: Uint8Array, dataType: DataType, shape: Shape): Tensor {
  checkLength(bytes.length, byteLength(dataType, shape), 'bytes', shape);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const result = zeros(dataType.type, shape);
  for (let i = 0; i < result.data.length; i++) result.data[i] = dataType.read(view, i);
  return result;
}

/** An entry is one value, except that it is a packed byte below 8 bits and a bit pattern for 16-bit floats. */
function fromField(proto: onnx.ITensorProto, dataType: DataType, shape: Shape): Tensor {
  const entries = (proto[dataType.field] ?? []).map(Number);
  if (dataType.bits < 8) return fromBytes(Uint8Array.from(entries), dataType, shape);
  checkLength(entries.length, elementCount(shape), 'values', shape);
  if (!isFloat(dataType.type) || dataType.bits > 16) return tensor(dataType.type, shape, entries);
  return fromBytes(Uint8Array.from(entries.flatMap((pattern) => [pattern, pattern >> 8])), dataType, shape);
}

function checkLength(held: number, needed: number, unit: string, shape: Shape): void {
  if (held !== needed) throw new QcError(`shape ${formatShape(shape)} needs ${needed} ${unit}, but it holds ${held}`);
}
