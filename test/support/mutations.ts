/** Seeded damage to ONNX files: to their bytes, or to one thing that they say. */
import { type onnx, schema } from '../../compiler/onnx/schema.ts';

const INTEGERS = [-(2 ** 31), -3, -1, 0, 1, 2, 3, 5, 7, 64, 2 ** 31, 2 ** 53];
const REALS = [0, -1, -0.01, 0.5, 1, 3, 33, 1e-42, 1e-20, 1e-7, 1e9, 1e20, 3e38, Infinity, -Infinity, NaN];
const TYPES = [0, 1, 2, 3, 4, 5, 6, 7, 9, 10, 11, 12, 17, 21, 22, 26];
const OPERATORS = ['Add', 'Mul', 'Div', 'Relu', 'MatMul', 'Conv', 'Concat', 'Softmax', 'Sigmoid', 'GlobalAveragePool'];
const FLOAT32 = 1;

type Below = (bound: number) => number;
type Mutation = (graph: onnx.IGraphProto, below: Below) => void;

function pick<T>(items: readonly T[] | null | undefined, below: Below): T | undefined {
  return items?.[below(items.length)];
}

function replaceOne<T>(items: T[] | null | undefined, choices: readonly T[], below: Below) {
  if (items?.length) items[below(items.length)] = choices[below(choices.length)];
}

const STRUCTURED: Mutation[] = [
  function inputSize({ input }, below) {
    const sizes = INTEGERS.map((dimValue) => ({ dimValue }));
    replaceOne(pick(input, below)?.type?.tensorType?.shape?.dim, sizes, below);
  },
  function inputType({ input }, below) {
    Object.assign(pick(input, below)?.type?.tensorType ?? {}, { elemType: pick(TYPES, below) });
  },
  function tensorShape({ initializer }, below) {
    const dims = pick(initializer, below)?.dims;
    if (below(3) === 0) replaceOne(dims, INTEGERS, below);
    else if (below(2) === 0) dims?.reverse();
    else dims?.push(1);
  },
  function tensorType({ initializer }, below) {
    Object.assign(pick(initializer, below) ?? {}, { dataType: pick(TYPES, below) });
  },
  function attribute({ node }, below) {
    const chosen = pick(
      node?.flatMap(({ attribute }) => attribute ?? []),
      below,
    );
    replaceOne(chosen?.ints, INTEGERS, below);
    Object.assign(chosen ?? {}, { i: pick(INTEGERS, below), f: pick(REALS, below) });
  },
  function scale({ initializer }, below) {
    const chosen = pick(
      initializer?.filter(({ dataType }) => dataType === FLOAT32),
      below,
    );
    replaceOne(chosen?.floatData, REALS, below);
    if (!chosen?.rawData || chosen.rawData.length < 4) return;
    const values = new Float32Array(Uint8Array.from(chosen.rawData).buffer, 0, chosen.rawData.length >> 2);
    values[below(values.length)] = REALS[below(REALS.length)];
    chosen.rawData = new Uint8Array(values.buffer);
  },
  function wiring({ node }, below) {
    replaceOne(pick(node, below)?.input, ['', ...(node?.flatMap(({ input }) => input ?? []) ?? [])], below);
  },
  function operator({ node }, below) {
    Object.assign(pick(node, below) ?? {}, { opType: pick(OPERATORS, below), domain: '' });
  },
  function extraOutput({ node, output }, below) {
    output?.push({ name: pick(pick(node, below)?.input, below) });
  },
];

export function mutate(original: Uint8Array, seed: number): Uint8Array {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  const below: Below = (bound) => {
    state = Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) + 0x297a2d39;
    return Math.floor(((state >>> 0) / 2 ** 32) * bound);
  };
  const bytes = Uint8Array.from(original);
  if (below(6) === 0) {
    for (let left = 1 + below(3); left > 0; left--) bytes[below(bytes.length)] = below(256);
    return bytes;
  }
  const model = schema.ModelProto.decode(bytes);
  for (let left = 1 + below(2); left > 0; left--) pick(STRUCTURED, below)?.(model.graph ?? {}, below);
  return schema.ModelProto.encode(model).finish();
}
