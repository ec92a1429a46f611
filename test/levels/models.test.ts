import { describe, expect, it } from 'vitest';
import { calibrate } from '../../compiler/calibrate/index.ts';
import { isQuantized } from '../../compiler/calibrate/weights.ts';
import { basesOf } from '../../compiler/encodings/bases.ts';
import { codebookOf } from '../../compiler/encodings/codebook.ts';
import { GraphBuilder } from '../../compiler/graph/builder.ts';
import { evaluateGraph } from '../../compiler/graph/evaluate/index.ts';
import { weightsOf } from '../../compiler/graph/filters.ts';
import { membersOf, signedSum } from '../../compiler/graph/structure.ts';
import { weightsFromBases, weightsFromCodebook } from '../../compiler/graph/structured-weights.ts';
import { elementCount, rangeOf, scalar, tensor } from '../../compiler/graph/tensor.ts';
import { parseOnnx } from '../../compiler/onnx/index.ts';
import { writeOnnx } from '../../compiler/onnx/write/index.ts';
import { Pipeline } from '../../compiler/pipeline.ts';
import { magnitude } from '../../compiler/program/arithmetic.ts';
import { interpret } from '../../compiler/program/interpret/index.ts';
import { Random, times } from '../support/layers/random.ts';
import { runOnnxRuntime } from '../support/onnxruntime.ts';

const random = new Random(4);
const origin = { name: 'layer', operator: 'Conv' };
const IMAGE = [1, 16, 4, 4];
const FILTERS = [6, 16, 3, 3];
const SIZE = 144;
const CONV = { kind: 'conv', groups: 1, strides: [1, 1], dilations: [1, 1], padsBefore: [1, 1], padsAfter: [1, 1] };
const GRID = { scale: scalar(1 / 64), zeroPoint: scalar(0) };
const sample = tensor(
  'float32',
  IMAGE,
  times(256, () => random.real(-2, 2)),
);

function quantized(b, x) {
  const op = { kind: 'quantize', ...GRID, offset: scalar(0), rounding: 'half-even', min: -128, max: 127, type: 'int8' };
  return b.add({ kind: 'dequantize', ...GRID }, [b.add(op, [x], origin)], origin);
}

function graphOf(build, prepare = quantized) {
  const b = new GraphBuilder();
  return b.finish([{ name: 'y', value: build(b, prepare(b, b.input('x', 'float32', IMAGE))) }]);
}

const conv = (weights) => (b, x) => b.add(CONV, [x, b.constant(weights, 'w')], origin);
const bare = ({ type, shape, data }) => ({ type, shape, data });

function bases(shape, groupAt, planes) {
  const groups = membersOf(elementCount(shape), groupAt).map((elements, group) => {
    const coordinates = times(planes(group), (plane) => random.real(0.8, 1.2) * 0.55 ** plane);
    return { elements, coordinates, signs: coordinates.map(() => elements.map(() => random.pick([-1, 1]))) };
  });
  return weightsFromBases(shape, groups);
}

function coded(tables) {
  const codes = times(6 * SIZE, () => random.integer(0, tables[0].length - 1));
  return weightsFromCodebook(FILTERS, tables, codes);
}

function expectClose(actual, expected, tolerance) {
  const misses = Array.from(expected, (value: number, i) => value - actual[i]);
  expect(magnitude(rangeOf(misses))).toBeLessThanOrEqual(tolerance * magnitude(rangeOf(expected)));
}

/** Writes, reads and lowers the graph, holding onnxruntime and the program against it. */
async function roundTrip(graph, tolerance = 1e-3) {
  const bytes = writeOnnx(graph);
  const [{ data: expected }] = evaluateGraph(graph, [sample]);
  const [[runtime]] = await runOnnxRuntime(bytes, [[sample]]);
  expectClose(runtime.data, expected, 1e-5);
  const pipeline = new Pipeline();
  const program = pipeline.lower(pipeline.simplify(parseOnnx(bytes)));
  expectClose(interpret(program, [sample])[0].data, expected, tolerance);
  return { program, layer: program.layers.findLast(({ kind }) => kind === 'conv') };
}

/** The plane counts, once the bases have been shown to give the weights. */
function planeCounts(layer) {
  const { groups, filters } = basesOf(layer);
  const size = layer.weights.length / layer.outputChannels;
  const rebuilt = layer.weights.map(() => 0);
  for (const [filter, own] of filters.entries()) {
    for (const [group, { base, planes }] of own.entries()) {
      for (const [i, position] of groups[group].entries()) {
        rebuilt[filter * size + position] = planes.reduce(
          (sum, plane) => sum + plane.coefficient * plane.bits[i],
          base,
        );
      }
    }
  }
  expect(rebuilt).toEqual(layer.weights);
  return filters.map((own) => own.map(({ planes }) => planes.length));
}

const GROUPINGS = {
  channel: [1, (i) => Math.floor(i / SIZE)],
  kernel: [16, (i) => Math.floor(i / 9)],
  pixel: [9, (i) => Math.floor(i / SIZE) * 9 + (i % 9)],
  'sub-row': [2, (i) => Math.floor(i / 72)],
  irregular: [2, (i) => Math.floor(i / SIZE) * 2 + Number((i % SIZE) % 7 < 3)],
};

describe('bases', () => {
  it.each(Object.keys(GROUPINGS))('keep 0 to 8 planes in %s groups', async (name) => {
    const [groups, groupAt] = GROUPINGS[name];
    const planes = (group) => (8 + 5 * group) % 9;
    const { layer } = await roundTrip(graphOf(conv(bases(FILTERS, groupAt, planes))));
    expect(planeCounts(layer).flat().sort()).toEqual(times(6 * groups, planes).sort());
    expect(layer.accumulator).toBe('int32');
  });

  it('follow BatchNorm, dead channels, a flatten and a transpose', async () => {
    const first = bases(FILTERS, GROUPINGS.channel[1], (filter) => (filter % 3 === 1 ? 0 : 5));
    const middle = bases(
      [6, 6, 1, 1],
      (i) => Math.floor(i / 6),
      () => 7,
    );
    const second = bases(
      [3, 96],
      (i) => Math.floor(i / 48),
      () => 6,
    );
    const graph = graphOf((b, x) => {
      const statistics = times(4, () =>
        b.constant(
          tensor(
            'float32',
            [6],
            times(6, () => random.real(0.05, 0.1)),
          ),
        ),
      );
      const normal = b.add({ kind: 'batch-norm', epsilon: 1e-5 }, [conv(first)(b, x), ...statistics], origin);
      const small = b.add(
        { kind: 'binary', fn: 'mul' },
        [
          b.add({ ...CONV, padsBefore: [0, 0], padsAfter: [0, 0] }, [quantized(b, normal), b.constant(middle)], origin),
          b.constant(scalar(0.05)),
        ],
        origin,
      );
      const flat = b.add({ kind: 'reshape', shape: [1, 96] }, [quantized(b, small)], origin);
      const matrix = b.apply({ kind: 'transpose', permutation: [1, 0] }, [b.constant(second)], origin);
      return b.add({ kind: 'matmul' }, [flat, matrix], origin);
    });
    const { program } = await roundTrip(graph, 0.02);
    const layers = program.layers.filter(({ kind }) => kind === 'conv');
    expect(layers.map(planeCounts)).toEqual([times(4, () => [5]), times(6, () => [7]), times(3, () => [6, 6])]);
  });

  it.each([
    ['channel', 2],
    ['channel', 3],
    ['channel', 4],
    ['kernel', 1],
    ['pixel', 1],
    ['sub-row', 2],
  ])('are found from values in %s groups of %i planes', async (name, planes) => {
    const [groups, groupAt] = GROUPINGS[name];
    const { layer } = await roundTrip(graphOf(conv(bare(bases(FILTERS, groupAt, () => planes)))));
    expect(planeCounts(layer)).toEqual(times(6, () => times(groups, () => planes)));
    expect(planeCounts({ ...layer, signPlanes: undefined })).toHaveLength(6);
  });

  it('ignore a hint that the values contradict', async () => {
    const weights = bases(FILTERS, GROUPINGS.channel[1], () => 6);
    const { layer } = await roundTrip(graphOf(conv({ ...weights, data: weights.data.map(() => random.real()) })));
    expect(basesOf(layer)).toBeUndefined();
  });
});

describe('few-level weights', () => {
  const table = (count) => times(count, () => random.real(-1, 1));

  it('keep a shared table shared, and report the error', async () => {
    const { layer, program } = await roundTrip(graphOf(conv(coded([table(16)]))), 1e-4);
    expect(codebookOf(layer)).toMatchObject({ bits: 4, tables: [expect.any(Array)] });
    expect(program.notes.join()).toMatch(/Rounded to 16 bits, they are off by at most \d\.\de-5/);
  });

  it('keep a table for each filter', async () => {
    const { layer } = await roundTrip(graphOf(conv(bare(coded(times(6, () => table(8)))))), 1e-4);
    expect(codebookOf(layer).tables.map(({ length }) => length)).toEqual(times(6, () => 8));
  });

  it.each([
    ['exact', 0, 0],
    ['all but exact', 1e-5, 1],
  ])('become bytes where those are %s', async (_, noise, notes) => {
    const levels = [-48, -18, -3, 0, 1, 9, 33];
    const weights = coded([levels.map((level) => level * 0.0173 * (1 + noise * level * random.real() * 0.1))]);
    const { layer, program } = await roundTrip(graphOf(conv(weights)));
    expect(layer.weights).toBeInstanceOf(Int8Array);
    expect(codebookOf(layer).tables).toEqual([levels]);
    expect(program.notes).toHaveLength(notes);
  });

  it('are left alone by calibration', () => {
    const weights = bare(coded([table(8)]));
    const calibrated = calibrate(
      graphOf(conv(weights), (_, x) => x),
      [[sample]],
    );
    expect(calibrated.nodes.flatMap(weightsOf).map(({ tensor }) => tensor.data)).toEqual([weights.data]);
  });

  it('are not what pruning leaves', () => {
    const pruned = tensor(
      'float32',
      FILTERS,
      times(6 * SIZE, () => (random.real() < 0.95 ? 0 : random.real())),
    );
    expect(isQuantized({ input: 1, tensor: pruned, axis: 0, filters: 6 })).toBe(false);
  });
});

describe('non-uniform activations', () => {
  const through = (levels) => (b, x) => {
    const steps = levels.length - 1;
    const thresholds = tensor(
      'float32',
      [1, steps],
      times(steps, (i) => (2 * i) / steps - 1),
    );
    const codes = b.add({ kind: 'threshold', thresholds, axis: 1 }, [x], origin);
    return b.add({ kind: 'lookup', table: tensor('float32', [levels.length], levels) }, [codes], origin);
  };
  const weights = coded([[-0.5, 0, 0.25]]);

  it.each([
    ['unsigned bytes', [0, 53, 120, 255].map((level) => level / 91), 'int8', 1e-6],
    ['two levels', [-0.3, 0.9], 'int8', 1e-6],
    ['no zero and no grid', [0.1, 2, 3, 7, 11, 29].map(Math.log1p), 'int16', 1e-4],
  ])('are right under padding with %s', async (_, levels, type, tolerance) => {
    const { layer, program } = await roundTrip(graphOf(conv(weights), through(levels)), tolerance);
    expect(layer.inputs[0].type).toBe(type);
    expect(layer.inputs[0].levels).toHaveLength(levels.length);
    expect(program.notes.some((note) => note.includes('levels on no integer grid'))).toBe(type === 'int16');
  });

  it('stay sums of bit planes', async () => {
    const levels = times(8, (signs) => 1.31 + signedSum([0.1713, 0.3371, 0.7919], signs));
    const { layer } = await roundTrip(graphOf(conv(weights), through(levels)));
    const [a, b, c, d, e, f, g, h] = layer.inputs[0].levels;
    expect([d - c, f - e, h - g, g - e]).toEqual([b - a, b - a, b - a, c - a]);
  });
});
