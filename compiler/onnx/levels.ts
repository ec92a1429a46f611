/** The metadata that turns a model of the densest level into each sparser one. docs/subnets.md specifies it. */
import { deflateSync, inflateSync } from 'node:zlib';
import { QcError } from '../errors.ts';
import { elementCount, type Shape } from '../graph/tensor.ts';
import { quoted } from '../text.ts';
import { dataTypeOfCode } from './data-types.ts';
import type { Model } from './decode.ts';
import { checkShape } from './refusal.ts';
import { type onnx, schema } from './schema.ts';

export const LEVELS_KEY = 'qc.levels';
export const MAX_LEVELS = 16;
const VERSION = 1;

export interface Mask {
  readonly tensor: string;
  readonly shape: Shape;
  /** For each weight, the last level that keeps it. */
  readonly lastLevel: Uint8Array;
}

export interface Replacement {
  readonly initializer: string;
  /** The raw data of levels 1 and up, one after the other. */
  readonly data: Uint8Array;
}

export interface Levels {
  readonly count: number;
  readonly masks: readonly Mask[];
  readonly replacements: readonly Replacement[];
}

export function encodeLevels({ count, masks, replacements }: Levels): string {
  const packed = (bytes: Uint8Array): string => deflateSync(bytes).toString('base64');
  return JSON.stringify({
    version: VERSION,
    count,
    masks: masks.map((mask) => ({ ...mask, lastLevel: packed(mask.lastLevel) })),
    replacements: replacements.map((replacement) => ({ ...replacement, data: packed(replacement.data) })),
  });
}

/** Levels 1 and up, each as an ordinary model. */
export function sparserModels(model: Model): Model[] {
  const text = model.metadata.get(LEVELS_KEY);
  if (text === undefined) return [];
  const levels = decodeLevels(text, model.graph);
  return Array.from({ length: levels.count - 1 }, (_, i) => ({ ...model, graph: graphAt(model.graph, levels, i + 1) }));
}

function damaged(reason: string): QcError {
  return new QcError(`the ${LEVELS_KEY} metadata ${reason}. Export the model again, and do not edit it afterwards.`);
}

function decodeLevels(text: string, graph: onnx.IGraphProto): Levels {
  const { version, count, masks, replacements } = fieldsOf(parseJson(text));
  if (typeof version === 'number' && version > VERSION) {
    throw new QcError(`the ${LEVELS_KEY} metadata has version ${version}, and this qc reads ${VERSION}. Update qc.`);
  }
  if (version !== VERSION) throw damaged('has no valid version');
  if (typeof count !== 'number' || !Number.isInteger(count) || count < 2 || count > MAX_LEVELS) {
    throw damaged(`needs a count of 2 to ${MAX_LEVELS} levels`);
  }
  if (!Array.isArray(masks) || !Array.isArray(replacements)) throw damaged('lacks its masks or its replacements');
  const levels = {
    count,
    masks: masks.map((mask) => decodeMask(mask, count, graph)),
    replacements: replacements.map((replacement) => decodeReplacement(replacement, count, graph)),
  };
  const names = [levels.masks.map(({ tensor }) => tensor), levels.replacements.map(({ initializer }) => initializer)];
  if (names.some((list) => new Set(list).size < list.length)) throw damaged('lists a tensor twice');
  return levels;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw damaged('is not JSON');
  }
}

function fieldsOf(value: unknown): Record<string, unknown> {
  return typeof value === 'object' ? { ...value } : {};
}

function decodeMask(entry: unknown, count: number, graph: onnx.IGraphProto): Mask {
  const { tensor, shape, lastLevel } = fieldsOf(entry);
  if (typeof tensor !== 'string' || !graph.node?.some(({ input }) => input?.includes(tensor))) {
    throw damaged(`masks ${quoted(String(tensor))}, which no node reads`);
  }
  if (!Array.isArray(shape) || !shape.every((size) => Number.isInteger(size) && size > 0)) {
    throw damaged(`gives ${quoted(tensor)} no valid shape`);
  }
  checkShape(shape);
  const bytes = unpacked(lastLevel, elementCount(shape), tensor);
  if (bytes.some((level) => level >= count)) throw damaged(`keeps weights of ${quoted(tensor)} beyond the last level`);
  return { tensor, shape, lastLevel: bytes };
}

function decodeReplacement(entry: unknown, count: number, graph: onnx.IGraphProto): Replacement {
  const { initializer, data } = fieldsOf(entry);
  const proto = graph.initializer?.find(({ name }) => name === initializer);
  if (typeof initializer !== 'string' || !proto) {
    throw damaged(`replaces ${quoted(String(initializer))}, which is no initializer`);
  }
  const shape = (proto.dims ?? []).map(Number);
  checkShape(shape);
  const bytes = Math.ceil((elementCount(shape) * dataTypeOfCode(proto.dataType ?? 0).bits) / 8);
  return { initializer, data: unpacked(data, bytes * (count - 1), initializer) };
}

function unpacked(text: unknown, length: number, name: string): Uint8Array {
  try {
    const bytes = inflateSync(Buffer.from(String(text), 'base64'), { maxOutputLength: length + 1 });
    if (bytes.length === length) return bytes;
  } catch {
    // Damaged data and data of another length have one remedy.
  }
  throw damaged(`does not hold the ${length} bytes that ${quoted(name)} needs`);
}

function graphAt(graph: onnx.IGraphProto, { count, masks, replacements }: Levels, level: number): onnx.IGraphProto {
  const replaced = (graph.initializer ?? []).map((proto): onnx.ITensorProto => {
    const data = replacements.find(({ initializer }) => initializer === proto.name)?.data;
    if (!data) return proto;
    const bytes = data.length / (count - 1);
    const rawData = data.subarray((level - 1) * bytes, level * bytes);
    return { name: proto.name, dims: proto.dims, dataType: proto.dataType, rawData };
  });
  const factorOf = (tensor: string): string => `${tensor}/${LEVELS_KEY}/mask`;
  const maskedOf = (tensor: string): string => `${tensor}/${LEVELS_KEY}/kept`;
  const factors = masks.map(({ tensor, shape, lastLevel }): onnx.ITensorProto => {
    const kept = Float32Array.from(lastLevel, (last) => Number(last >= level));
    const dataType = schema.TensorProto.DataType.FLOAT;
    return { name: factorOf(tensor), dims: [...shape], dataType, rawData: new Uint8Array(kept.buffer) };
  });
  const masked = new Set(masks.map(({ tensor }) => tensor));
  const readers = (graph.node ?? []).map((node) => ({
    ...node,
    input: node.input?.map((name) => (masked.has(name) ? maskedOf(name) : name)),
  }));
  const products = [...masked].map((name) => ({
    opType: 'Mul',
    input: [name, factorOf(name)],
    output: [maskedOf(name)],
  }));
  return { ...graph, initializer: [...replaced, ...factors], node: [...products, ...readers] };
}
