import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, it } from 'vitest';
import { QcError } from '../../compiler/errors.ts';
import type { Graph } from '../../compiler/graph/graph.ts';
import { verifyGraph } from '../../compiler/graph/verify.ts';
import { loadOnnx, parseOnnx } from '../../compiler/onnx/index.ts';
import type { onnx } from '../../compiler/onnx/schema.ts';
import { DATA_TYPES, OnnxBuilder, tensorProto } from '../support/onnx.ts';

const scratch = mkdtempSync(join(tmpdir(), 'qc-onnx-'));
afterAll(() => rmSync(scratch, { recursive: true }));

function modelOf(proto: onnx.ITensorProto) {
  const model = new OnnxBuilder();
  return model.encode(model.initializer(proto));
}

const constantOf = (graph: Graph) => [...(graph.outputs[0].value.constant?.data ?? [])];

function smallNetwork() {
  const model = new OnnxBuilder();
  const x = model.fakeQuantize(model.input('x', 'float32', ['batch', 1, 4]), 0.5);
  const y = model.node('Conv', [x, model.weights('int8', [2, 1, 1], [1, 2], [0.5, 1])], { pads: [1, 1] });
  const pooled = model.node('MaxPool', [y], { kernel_shape: [2] });
  return model.encode(model.node('Reshape', [pooled, model.ints(1, -1)]));
}

describe('tensors', () => {
  it.each([
    ['int8', [0xff, 2], [-1, 2]],
    ['uint16', [1, 0xff], [0xff01]],
    ['int32', [0xfe, 0xff, 0xff, 0xff], [-2]],
    ['int64', [0, 0, 0, 0, 0xff, 0xff, 0xff, 0xff], [-(2 ** 32)]],
    ['float32', [0, 0, 0xc0, 0x3f], [1.5]],
    ['float64', [0, 0, 0, 0, 0, 0, 0xf8, 0x3f], [1.5]],
    ['float16', [0, 0xbe, 1, 0, 0, 0x7c], [-1.5, 2 ** -24, Infinity]],
    ['bfloat16', [0xc0, 0x3f], [1.5]],
    ['int4', [0x8f, 0x07], [-1, -8, 7]],
    ['uint4', [0x8f], [15, 8]],
    ['int2', [0b11100100, 1], [0, 1, -2, -1, 1]],
  ] as const)('reads raw %s at any alignment', (type, raw, values) => {
    for (const name of ['a', 'ab', 'abc']) {
      const proto = { name, dataType: DATA_TYPES[type], dims: [values.length], rawData: Uint8Array.from(raw) };
      expect(constantOf(parseOnnx(modelOf(proto)))).toEqual(values);
    }
  });

  it.each([
    ['int4', [0x8f, 0x07], [-1, -8, 7]],
    ['float16', [0xbe00], [-1.5]],
    ['int64', [-(2 ** 40)], [-(2 ** 40)]],
    ['uint32', [2 ** 32 - 1], [2 ** 32 - 1]],
    ['float32', [], []],
  ] as const)('reads %s from its typed field', (type, entries, values) => {
    expect(constantOf(parseOnnx(modelOf(tensorProto(type, [values.length], entries))))).toEqual(values);
  });

  it('refuses missing values and strings', () => {
    expect(() => parseOnnx(modelOf(tensorProto('int8', [3], [1])))).toThrow('needs 3 values, but it holds 1');
    expect(() => parseOnnx(modelOf(tensorProto('string', [], [])))).toThrow('type string is not supported');
  });
});

describe('external data', () => {
  const folder = join(scratch, 'model');
  mkdirSync(folder);
  writeFileSync(join(folder, 'data.bin'), Uint8Array.of(9, 1, 2, 9));
  writeFileSync(join(scratch, 'outside.bin'), Uint8Array.of(1, 2));
  symlinkSync(join(scratch, 'outside.bin'), join(folder, 'link.bin'));

  function external(entries: Record<string, string>) {
    const externalData = Object.entries(entries).map(([key, value]) => ({ key, value }));
    return modelOf({ dataType: DATA_TYPES.int8, dims: [2], dataLocation: 1, externalData });
  }

  it('is read from beside the model', () => {
    const bytes = external({ location: 'data.bin', offset: '1', length: '2' });
    writeFileSync(join(folder, 'model.onnx'), bytes);
    expect(constantOf(loadOnnx(join(folder, 'model.onnx')))).toEqual([1, 2]);
    expect(() => parseOnnx(bytes)).toThrow('externalDataFolder');
  });

  it.each<[Record<string, string>, string]>([
    [{ location: '../outside.bin' }, "outside the model's folder"],
    [{ location: join(scratch, 'outside.bin') }, "outside the model's folder"],
    [{ location: 'link.bin' }, "outside the model's folder"],
    [{ location: 'absent.bin' }, '"absent.bin": no such file'],
    [{ location: '.' }, 'not a regular file'],
    [{ location: 'data.bin', offset: '3' }, 'has 4 bytes, but 5 are needed'],
    [{ location: 'data.bin', offset: '-1' }, 'offset'],
    [{ location: 'data.bin', length: '4' }, 'needs 2 bytes'],
  ])('refuses %j', (entries, message) => {
    expect(() => parseOnnx(external(entries), { externalDataFolder: folder })).toThrow(message);
  });
});

describe('graphs', () => {
  it('have a batch of 1 and no initializers among their inputs', () => {
    const model = new OnnxBuilder();
    model.metadata.labels = 'a,b';
    const bias = model.input(model.constant('float32', [2], [1, 2]), 'float32', [2]);
    const graph = parseOnnx(model.encode(model.node('Add', [model.input('x', 'float32', ['batch', 2]), bias])));
    expect(graph.inputs).toEqual([{ name: 'x', type: 'float32', shape: [1, 2] }]);
    expect(graph.metadata.get('labels')).toBe('a,b');
  });

  it('may be long, unsorted and unnamed', () => {
    const model = new OnnxBuilder();
    let y = model.input('x', 'float32', [1]);
    for (let i = 0; i < 10000; i++) y = model.node('Relu', [y], {}, { name: '' });
    model.nodes.reverse();
    const graph = parseOnnx(model.encode(y));
    verifyGraph(graph);
    expect(graph.nodes).toHaveLength(10000);
    expect(graph.nodes[0].origin).toEqual({ name: 'Relu0_out', operator: 'Relu' });
  });

  it('list the unsupported nodes that matter, all at once', () => {
    const model = new OnnxBuilder();
    const first = model.node('constructor', [model.input('x', 'float32', [1])], {}, { name: 'one\x1b' });
    model.node('Unused', [first]);
    const second = model.node('Relu', [first], {}, { name: 'two', domain: 'example' });
    const listing = '2 nodes are not supported:\n  "one?" (constructor)\n  "two" (example.Relu)\n';
    expect(() => parseOnnx(model.encode(second))).toThrow(listing);
  });

  it.each<[string, (model: OnnxBuilder) => string]>([
    ['axis 1 has the symbolic size "frames"', (m) => m.input('x', 'float32', [1, 'frames'])],
    ['depends on its own output', (m) => m.node('Relu', [m.node('Relu', ['y'])], {}, { output: ['y'] })],
    ['provides "ghost"', (m) => m.node('Relu', ['ghost'])],
    ['"x" is defined twice', (m) => m.node('Constant', [], { value_int: 1 }, { output: [m.input('x', 'int64', [])] })],
    [
      'output 2, "where", is not supported',
      (m) => {
        m.node('MaxPool', [m.input('x', 'float32', [1, 1, 1])], { kernel_shape: [1] }, { output: ['y', 'where'] });
        return 'where';
      },
    ],
  ])('are refused with: %s', (message, build) => {
    const model = new OnnxBuilder();
    expect(() => parseOnnx(model.encode(build(model)))).toThrow(message);
  });
});

describe('files that are no model', () => {
  it.each([
    ['', 'empty'],
    ['version https://git-lfs.github.com/spec/v1\n', 'git lfs pull'],
    ['PK\x03\x04data', 'zip archive'],
    ['\x1c\0\0\0TFL3', 'TFLite'],
    ['some notes', 'not an ONNX model'],
  ])('are recognised by %j', (text, message) => {
    expect(() => parseOnnx(Buffer.from(text, 'latin1'))).toThrow(message);
  });

  it('include folders and missing paths', () => {
    expect(() => loadOnnx(scratch)).toThrow('it is a folder');
    expect(() => loadOnnx(join(scratch, 'absent.onnx'))).toThrow('no such file');
  });

  it('include a model cut off anywhere', () => {
    const bytes = smallNetwork();
    for (let end = 1; end < bytes.length; end++) expect(() => parseOnnx(bytes.subarray(0, end))).toThrow('truncated');
  });

  it('get a refusal, never a crash, when bytes are damaged', () => {
    const sound = smallNetwork();
    const damage = fc.array(fc.tuple(fc.nat(sound.length - 1), fc.nat(255)), { minLength: 1, maxLength: 2 });
    const property = fc.property(damage, (changes) => {
      const bytes = Uint8Array.from(sound);
      for (const [offset, byte] of changes) bytes[offset] = byte;
      try {
        verifyGraph(parseOnnx(bytes));
      } catch (error) {
        expect(error).toBeInstanceOf(QcError);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 2000 });
  });
});
