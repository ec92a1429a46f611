/** The forms and refusals that ONNX's node tests do not reach. */
import { describe, expect, it } from 'vitest';
import { evaluateGraph } from '../../compiler/graph/evaluate/index.ts';
import { parseOnnx } from '../../compiler/onnx/index.ts';
import { schema } from '../../compiler/onnx/schema.ts';
import { floats } from '../graph/fixtures.ts';
import { DATA_TYPES, OnnxBuilder } from '../support/onnx.ts';

type Build = (model: OnnxBuilder, x: string) => string;

function run(values: number[], build: Build, opset = 19, shape = [values.length]) {
  const model = new OnnxBuilder(opset);
  const graph = parseOnnx(model.encode(build(model, model.input('x', 'float32', shape))));
  return Array.from(evaluateGraph(graph, [floats(shape, values)])[0].data);
}

describe('Pad', () => {
  const pad = (mode: string, ...pads: number[]) =>
    run([1, 2, 3], (m, x) => m.node('Pad', [x, m.ints(...pads)], { mode }));

  it('wraps and reflects further than the axis is long', () => {
    expect(pad('wrap', 4, 1)).toEqual([3, 1, 2, 3, 1, 2, 3, 1]);
    expect(pad('reflect', 4, 1)).toEqual([1, 2, 3, 2, 1, 2, 3, 2]);
  });

  it('crops before it pads', () => {
    expect(pad('constant', -1, 1)).toEqual([2, 3, 0]);
    expect(pad('wrap', -1, 1)).toEqual([2, 3, 2]);
  });

  it('reads attributes before opset 11', () => {
    expect(run([1], (m, x) => m.node('Pad', [x], { pads: [1, 0], value: 0.5 }), 9)).toEqual([0.5, 1]);
  });

  it('refuses pads that do not fit', () => {
    expect(() => pad('edge', 1)).toThrow('1 pads for 1 axes');
    expect(() => pad('edge', -3, 1)).toThrow('no element left');
  });
});

describe('Resize', () => {
  const resize = (values: number[], size: number, attributes: Record<string, string | number>) =>
    run(values, (m, x) => m.node('Resize', [x, '', '', m.ints(size)], { axes: [-1], ...attributes }), 19, [
      1,
      1,
      values.length,
    ]);

  it('interpolates the listed axes', () => {
    expect(resize([0, 4, 12], 6, { mode: 'linear' })).toEqual([0, 1, 3, 6, 10, 12]);
  });

  it('widens its filter to shrink with antialiasing', () => {
    expect(resize([0, 8, 16, 24], 2, { mode: 'linear', antialias: 1 })).toEqual([5, 19]);
  });

  it('keeps the aspect ratio', () => {
    const build: Build = (m, x) =>
      m.node('Resize', [x, '', '', m.ints(2, 9)], { keep_aspect_ratio_policy: 'not_larger' });
    expect(run([1, 2], build, 19, [1, 2])).toEqual([1, 1, 2, 2, 1, 1, 2, 2]);
  });

  it('takes scales as an attribute in the oldest Upsample', () => {
    const build: Build = (m, x) => m.node('Upsample', [x], { mode: 'linear', scales: { floats: [2] } });
    expect(run([0, 4], build, 7)).toEqual([0, 2, 4, 4]);
  });

  it.each([0, -1, NaN, 1e6, 1e30])('refuses a scale of %d', (scale) => {
    const build: Build = (m, x) => m.node('Resize', [x, '', m.constant('float32', [1], [scale])]);
    expect(() => run([1, 2], build)).toThrow(/node "Resize0"/);
  });
});

describe('Cast to float16', () => {
  const toHalf = (m: OnnxBuilder, x: string) => m.node('Cast', [x], { to: DATA_TYPES.float16 });

  it('rounds constants to even, through the subnormals and to infinity', () => {
    const values = [2049, 2051, 3 * 2 ** -25, 65519, -65520];
    expect(run([0], (m) => toHalf(m, m.constant('float32', [5], values)))).toEqual([
      2048,
      2052,
      2 ** -23,
      65504,
      -Infinity,
    ]);
  });

  it('refuses activations', () => {
    expect(() => run([0], toHalf)).toThrow('Export the model in float32');
  });
});

describe('shape subgraphs', () => {
  function branchOnSize(m: OnnxBuilder, x: string) {
    const captured = m.node('Neg', [x]);
    const y = m.node('If', [m.node('Equal', [m.node('Size', [x]), m.ints(2)])]);
    const branch = (name: string, opType: string) => ({
      name,
      type: schema.AttributeProto.AttributeType.GRAPH,
      g: { node: [{ opType, input: [captured], output: ['inner'] }], output: [{ name: 'inner' }] },
    });
    m.nodes[m.nodes.length - 1].attribute = [branch('then_branch', 'Relu'), branch('else_branch', 'Det')];
    return y;
  }

  it('take one branch of an If, which may read the activations around it', () => {
    expect(run([-3, 4], branchOnSize)).toEqual([3, 0]);
    expect(() => run([1, 2, 3], branchOnSize)).toThrow('(Det)');
  });

  it('are refused on activations', () => {
    expect(() => run([1], (m, x) => m.node('Less', [x, x]))).toThrow('for constants only');
  });
});

it('takes one PRelu slope for each channel before opset 7', () => {
  const build: Build = (m, x) => m.node('PRelu', [x, m.constant('float32', [2], [2, 3])]);
  expect(run([-1, -1, -1, 1], build, 6, [1, 2, 2])).toEqual([-2, -2, -3, 1]);
});

it('makes the last part of an uneven Split shorter', () => {
  const build: Build = (m, x) => m.node('Split', [x], { num_outputs: 2 }, { output: ['a', 'b'] });
  expect(run([1, 2, 3], build)).toEqual([1, 2]);
});
