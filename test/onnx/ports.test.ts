import { describe, expect, it } from 'vitest';
import { tensor } from '../../compiler/graph/tensor.ts';
import { type InputShapes, parseOnnx } from '../../compiler/onnx/index.ts';
import { parseInputShape } from '../../compiler/onnx/input-shapes.ts';
import { compile, run, verify } from '../../index.ts';
import { OnnxBuilder } from '../support/onnx.ts';

function twoInputs() {
  const model = new OnnxBuilder();
  const [a, b] = ['a', 'b'].map((name) => model.fakeQuantize(model.input(name, 'float32', ['N', 1, 'time']), 1));
  const [sum, difference] = ['Add', 'Sub'].map((op) => model.node(op, [a, b], {}, { output: [op] }));
  return model.encode(sum, difference, 'a');
}

describe('input shapes', () => {
  it('are parsed one flag at a time', () => {
    expect(parseInputShape('1x40x98')).toEqual([1, 40, 98]);
    expect(parseInputShape('b=c=3,4', parseInputShape('a:0=2'))).toEqual({ 'a:0': [2], 'b=c': [3, 4] });
    for (const text of ['', '1x', '1x0', 'a=', '-1x3']) expect(() => parseInputShape(text)).toThrow(/1x40x98/);
    expect(() => parseInputShape('2', [1])).toThrow(/name the input/);
  });

  it('fix a symbol for every input', () => {
    const { inputs } = parseOnnx(twoInputs(), { inputShapes: { b: [2, 1, 5] } });
    expect(inputs.map(({ shape }) => shape.join('x'))).toEqual(['2x1x5', '2x1x5']);
  });

  it.each<[InputShapes | undefined, RegExp]>([
    [undefined, /"time".*--input-shape a=1x1xN/],
    [[1, 1, 5], /inputs "a", "b"/],
    [{ c: [1] }, /"c", which is no input/],
    [{ a: [1, 5] }, /declares \?x1x\?\. Give 3 sizes/],
    [{ a: [1, 2, 5] }, /axis 1 is fixed at 1/],
    [{ a: [1, 1, 0.5] }, /whole numbers/],
  ])('explain the misfit of %j', (inputShapes, message) => {
    expect(() => parseOnnx(twoInputs(), { inputShapes })).toThrow(message);
  });
});

describe('ports', () => {
  const options = { inputShapes: { a: [1, 1, 2] } };
  const pair = (...values: number[]) => tensor('float32', [1, 1, 2], values);

  it('may be several, and an output may be an input', async () => {
    const input = { b: pair(1, 2), a: pair(5.25, 7) };
    const expected = { Add: pair(6, 9), Sub: pair(4, 5), a: pair(5.25, 7) };
    expect(await run(twoInputs(), input, options)).toEqual(expected);
    expect((await verify(twoInputs(), { ...options, input, expected })).failures).toEqual([]);
  });

  it('key a lone output on request', async () => {
    const model = new OnnxBuilder();
    const y = model.fakeQuantize(model.input('x', 'float32', [1, 1, 2]), 1);
    expect(await run(model.encode(y), pair(1, 2), { keyed: true })).toEqual({ [y]: pair(1, 2) });
  });

  it('may not be constants', async () => {
    const model = new OnnxBuilder();
    const y = model.fakeQuantize(model.input('x', 'float32', [1]), 1);
    await expect(compile(model.encode(y, model.ints(1)))).rejects.toThrow(/does not depend on any input/);
  });
});
