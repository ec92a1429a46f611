import { describe, expect, it } from 'vitest';
import { evaluateGraph } from '../../compiler/graph/evaluate/index.ts';
import { verifyGraph } from '../../compiler/graph/verify.ts';
import { parseOnnx } from '../../compiler/onnx/index.ts';
import { counting, floats, plain } from '../graph/fixtures.ts';
import { OnnxBuilder, tensorProto } from '../support/onnx.ts';

type Build = (model: OnnxBuilder, x: string) => string;

/** Imports a model of one float input and runs it on `values`: by default 0, 1, 2, ... */
function run(shape: number[], build: Build, opset = 13, values = [...counting(...shape).data]) {
  const model = new OnnxBuilder(opset);
  const graph = parseOnnx(model.encode(build(model, model.input('x', 'float32', shape))));
  verifyGraph(graph);
  return plain(evaluateGraph(graph, [floats(shape, values)])[0]);
}

describe('QuantizeLinear', () => {
  const extremes = (build: Build) => run([2], build, 25, [-1e6, 1e6]).data;
  const one = (m: OnnxBuilder) => m.constant('float32', [], [1]);

  it.each([
    ['int8', [-128, 127]],
    ['uint16', [0, 65535]],
    ['int4', [-8, 7]],
    ['uint4', [0, 15]],
    ['int2', [-2, 1]],
  ] as const)('saturates to the range of a %s zero point', (type, range) => {
    expect(extremes((m, x) => m.fakeQuantize(x, 1, 0, type))).toEqual(range);
  });

  it('takes its type from output_dtype, or else uint8', () => {
    expect(extremes((m, x) => m.node('QuantizeLinear', [x, one(m), ''], { output_dtype: 22 }))).toEqual([-8, 7]);
    expect(extremes((m, x) => m.node('QuantizeLinear', [x, one(m)]))).toEqual([0, 255]);
  });

  it('follows a narrow zero point through other nodes', () => {
    const build: Build = (m, x) => {
      const zero = m.node('Cast', [m.node('ConstantOfShape', [m.ints(1, 1)])], { to: 22 });
      return m.node('QuantizeLinear', [x, one(m), m.node('Squeeze', [m.node('Identity', [zero])])]);
    };
    expect(extremes(build)).toEqual([-8, 7]);
  });

  it('scales per axis and per block', () => {
    const scales = (m: OnnxBuilder, ...shape: number[]) => m.constant('float32', shape, [1, 0.5]);
    expect(run([2, 2], (m, x) => m.node('QuantizeLinear', [x, scales(m, 2)])).data).toEqual([0, 2, 2, 6]);
    expect(run([2, 2], (m, x) => m.node('QuantizeLinear', [x, scales(m, 2)], { axis: -2 })).data).toEqual([0, 1, 4, 6]);
    const blocked: Build = (m, x) => m.node('QuantizeLinear', [x, scales(m, 1, 2)], { block_size: 3 });
    expect(run([1, 5], blocked, 21).data).toEqual([0, 1, 2, 6, 8]);
  });

  it.each([0, Number.NaN, Infinity])('refuses a scale of %d', (scale) => {
    expect(() => run([1], (m, x) => m.fakeQuantize(x, scale))).toThrow(`holds ${scale}, but a scale must be finite`);
  });

  it('refuses scales that do not fit their axis', () => {
    expect(() => run([1], (m) => m.weights('int8', [1, 2], [1, 2], [1, 2], 0))).toThrow('axis 0 of a tensor');
  });
});

describe('windows', () => {
  it.each([
    [{ auto_pad: 'SAME_UPPER' }, [1, 3, 5, 3]],
    [{ auto_pad: 'SAME_LOWER' }, [0, 1, 3, 5]],
    [{ auto_pad: 'VALID' }, [1, 3, 5]],
    [{ pads: [0, 2], strides: [2], dilations: [2] }, [2, 2]],
  ])('convolves with %j', (attributes, data) => {
    const build: Build = (m, x) => m.node('Conv', [x, m.weights('int8', [1, 1, 2], [2, 2], [0.5]), ''], attributes);
    expect(run([1, 1, 4], build).data).toEqual(data);
  });

  it.each([
    ['MaxPool', { kernel_shape: [2], strides: [2], ceil_mode: 1 }, [1, 2, 4, 5]],
    ['AveragePool', { kernel_shape: [2], strides: [2], pads: [0, 1] }, [0.5, 2, 3.5, 5]],
    ['AveragePool', { kernel_shape: [2], strides: [2], pads: [0, 1], count_include_pad: 1 }, [0.5, 1, 3.5, 2.5]],
    ['GlobalMaxPool', {}, [2, 5]],
    ['GlobalAveragePool', {}, [1, 4]],
  ])('pools with %s %j', (operator, attributes, data) => {
    expect(run([1, 2, 3], (m, x) => m.node(operator, [x], attributes)).data).toEqual(data);
  });
});

describe('arithmetic', () => {
  it('applies every attribute of Gemm', () => {
    const build: Build = (m, x) =>
      m.node('Gemm', [x, x, m.constant('float32', [2], [2, 4])], {
        transA: 1,
        transB: 1,
        alpha: { float: 2 },
        beta: 0.5,
      });
    expect(run([2, 2], build).data).toEqual([5, 14, 7, 24]);
  });

  it('reads the bounds of Clip from attributes or inputs', () => {
    expect(run([3], (m, x) => m.node('Clip', [x], { min: 0.5 }), 6).data).toEqual([0.5, 1, 2]);
    expect(run([3], (m, x) => m.node('Clip', [x, '', m.constant('float32', [], [1])])).data).toEqual([0, 1, 1]);
  });

  it('broadcasts along a stated axis before opset 7', () => {
    const build: Build = (m, x) => m.node('Sub', [x, m.constant('float32', [2], [0, 2])], { broadcast: 1, axis: 0 });
    expect(run([2, 2], build, 6).data).toEqual([0, 1, 0, 1]);
  });

  it('gives Softmax the meaning of its opset', () => {
    const softmax = (opset: number) =>
      run([1, 2, 2], (m, x) => m.node('Softmax', [x], { axis: 1 }), opset, [1, 1, 1, 1]);
    expect(softmax(12).data).toEqual([0.25, 0.25, 0.25, 0.25]);
    expect(softmax(13).data).toEqual([0.5, 0.5, 0.5, 0.5]);
  });
});

describe('layout and indexing', () => {
  it.each<[string, number, Build, number[]]>([
    ['Reshape', 13, (m, x) => m.node('Reshape', [x, m.ints(0, -1)]), [2, 3]],
    ['Flatten', 13, (m, x) => m.node('Flatten', [x], { axis: 3 }), [6, 1]],
    ['Squeeze', 11, (m, x) => m.node('Squeeze', [x], { axes: [-2] }), [2, 3]],
    ['Squeeze', 13, (m, x) => m.node('Squeeze', [x]), [2, 3]],
    ['Unsqueeze', 11, (m, x) => m.node('Unsqueeze', [x], { axes: [-1, 0] }), [1, 2, 1, 3, 1]],
    ['Transpose', 13, (m, x) => m.node('Transpose', [x]), [3, 1, 2]],
    ['Concat', 13, (m, x) => m.node('Concat', [x, x], { axis: -1 }), [2, 1, 6]],
    ['Slice', 9, (m, x) => m.node('Slice', [x], { starts: [1], ends: [99] }), [1, 1, 3]],
  ])('shapes %s at opset %d', (_operator, opset, build, shape) => {
    expect(run([2, 1, 3], build, opset).shape).toEqual(shape);
  });

  it('slices backwards and gathers from the end', () => {
    const backwards: Build = (m, x) => m.node('Slice', [x, m.ints(-1), m.ints(-(2 ** 62)), '', m.ints(-2)]);
    expect(run([5], backwards).data).toEqual([4, 2, 0]);
    const gather: Build = (m, x) => m.node('Gather', [x, m.constant('int64', [2, 1], [-1, 0])], { axis: 1 });
    expect(run([2, 3], gather)).toMatchObject({ shape: [2, 2, 1], data: [2, 0, 5, 3] });
  });

  it('computes shapes at compile time', () => {
    const build: Build = (m, x) => {
      const last = m.node('Gather', [m.node('Shape', [x]), m.node('Constant', [], { value_int: -1 })]);
      const rest = m.node('Constant', [], { value: { tensor: tensorProto('int64', [1], [-1]) } });
      return m.node('Reshape', [x, m.node('Concat', [m.node('Unsqueeze', [last, m.ints(0)]), rest], { axis: 0 })]);
    };
    expect(run([2, 3], build).shape).toEqual([3, 2]);
  });

  it.each<[string, Build]>([
    ['shape "x" is computed at run time', (m, x) => m.node('Reshape', [x, x])],
    ['cannot take the shape 4x-1', (m, x) => m.node('Reshape', [x, m.ints(4, -1)])],
    ['index 6 is outside', (m, x) => m.node('Gather', [x, m.ints(6)])],
    ['attribute axis must be of type INT', (m, x) => m.node('Flatten', [x], { axis: 'last' })],
    ['input 2 is missing', (m, x) => m.node('Add', [x])],
    ['exceeds the limit', (m) => m.node('ConstantOfShape', [m.ints(2 ** 20, 2 ** 20)])],
  ])('refuses with "%s"', (message, build) => {
    expect(() => run([6], build)).toThrow(message);
  });
});
