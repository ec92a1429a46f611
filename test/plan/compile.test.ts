import { describe, expect, it } from 'vitest';
import { compile, DUMP_STAGES } from '../../compiler/index.ts';
import { checkName, nameFromPath } from '../../compiler/model-name.ts';
import { planProgram } from '../../compiler/plan/index.ts';
import { buildReport } from '../../compiler/report/index.ts';
import { programOf } from '../support/layers/programs.ts';
import { chain, stubTarget } from './fixtures.ts';

const EXAMPLE = 'examples/fashion/model.onnx';

describe('compile', () => {
  it('dumps every stage, and writes the same report every time', async () => {
    const stages = [];
    const first = await compile(EXAMPLE, { target: stubTarget, dump: (stage) => stages.push(stage) });
    expect(stages).toEqual(DUMP_STAGES.filter((stage) => stage !== 'calibrate'));
    expect(first.files.map((file) => file.name)).toEqual(['model.c', 'model.report.json']);
    expect(JSON.parse(first.files[1].content)).toMatchObject({ format: 'qc-report', version: 1, flags: ['-mstub'] });
    expect((await compile(EXAMPLE, { target: stubTarget })).files).toEqual(first.files);
  });

  it('names the pass after which the model is broken', async () => {
    const value = { name: 'nowhere', type: 'float32', shape: [1] };
    const graph = { inputs: [], outputs: [{ name: 'y', value }], nodes: [], metadata: new Map() };
    await expect(compile(graph, { target: stubTarget })).rejects.toThrow('after the import pass');
  });
});

it('the report counts shared code once', () => {
  const layers = chain([8, 8, 8], { cycles: 10, data: 4, code: { routine: 100 } });
  const plan = planProgram(programOf(layers), stubTarget, 'speed');
  const report = buildReport(plan, { name: 'net', target: stubTarget, optimize: 'speed', passes: [] });
  expect(report.layers.map((layer) => [layer.phase, layer.estimatedFlashBytes])).toEqual([
    ['set_input', 0],
    ['run', 104],
    ['run', 4],
    ['get_output', 0],
  ]);
  expect(report.totals).toMatchObject({ estimatedFlashBytes: 108, estimatedRamBytes: 32, estimatedCycles: 20 });
});

describe('names', () => {
  it.each([
    ['models/kws-int8.v2.onnx', 'kws_int8_v2'],
    ['8bit.onnx', 'model_8bit'],
    ['__secret.onnx', 'secret'],
    ['模型.onnx', 'model'],
    ['float.onnx', 'model_float'],
    ['int8.onnx', 'model_int8'],
    ['Math.onnx', 'model_Math'],
  ])('make %s into %s', (path, name) => {
    expect(checkName(nameFromPath(path))).toBe(name);
  });

  it.each(['', '../net', 'a b', 'stdint', 'size'])('refuse the choice of "%s"', (name) => {
    expect(() => checkName(name)).toThrow('cannot be used');
  });
});
