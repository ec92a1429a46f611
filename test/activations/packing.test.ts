import fc from 'fast-check';
import { expect, test } from 'vitest';
import { layOutArena } from '../../compiler/memory/index.ts';
import { planProgram } from '../../compiler/plan/index.ts';
import { targetOffers } from '../../compiler/plan/levels.ts';
import { verifyPlan } from '../../compiler/plan/verify.ts';
import { packableBits, unpackedBytes } from '../../compiler/program/packing.ts';
import { allLayers } from '../../compiler/program/program.ts';
import { hostRunner } from '../../targets/c/runner.ts';
import { findTarget } from '../../targets/index.ts';
import { verifyOnTarget } from '../../targets/run/index.ts';
import {
  averageLayer,
  convLayer,
  extremumLayer,
  mapLayer,
  programOf,
  randomInputs,
  sumLayer,
} from '../support/layers.ts';

const grid = (first, count, step = 1) => Array.from({ length: count }, (_, i) => first + i * step);
const ALPHABETS = [
  grid(0, 16),
  [-1, 1],
  grid(-8, 16),
  grid(-2, 4),
  [-90, -3, 7, 100],
  grid(-128, 16),
  [0, 1],
  grid(-3, 4, 2),
];

/** Rewrites a layer's int8 results so that they spread over the levels. */
function coded(layer, levels) {
  const values = grid(0, 256).map((i) => levels[(i + (i >> 4)) % levels.length]);
  const clamp = { kind: 'clamp', min: [-128], max: [127] };
  const epilogue = [...layer.epilogue, clamp, { kind: 'table', first: -128, fractionBits: 0, values }];
  const range = { min: levels[0], max: levels.at(-1) };
  const hasGaps = levels.length <= range.max - range.min;
  return { ...layer, epilogue, output: { ...layer.output, range, levels: hasGaps ? levels : undefined } };
}

const KINDS = ['conv', 'max', 'sum', 'conv', 'average'];
const shapes = fc.record({
  height: fc.constantFrom(1, 8, 12, 18),
  width: fc.constantFrom(11, 16, 48),
  channels: fc.constantFrom(3, 8, 16),
  stride: fc.constantFrom(1, 1, 2),
  dilation: fc.constantFrom(1, 1, 2),
  kernel: fc.constantFrom(1, 3, 3),
});

/** A layer between two maps, so that both of its sides can be packed. */
function chain(shape, seed) {
  const { height, width, channels } = shape;
  const alphabet = (offset) => ALPHABETS[(seed + offset) % ALPHABETS.length];
  const loops = [height * width, channels];
  const source = coded(mapLayer({ seed, loops }), alphabet(0));
  const window = {
    ...shape,
    seed,
    input: source.output,
    pad: 'same',
    kernel: [height > 1 ? shape.kernel : 1, shape.kernel],
  };
  const build = {
    conv: () => convLayer({ ...window, inputChannels: channels, outputChannels: channels }),
    max: () => extremumLayer({ ...window, dilation: 1 }),
    average: () => averageLayer({ ...window, dilation: 1, zero: 5, countPadding: true }),
    sum: () => sumLayer({ seed, loops, inputs: [source.output, source.output] }),
  };
  const middle = coded(build[KINDS[seed % KINDS.length]](), alphabet(3));
  return [source, middle, mapLayer({ seed, input: middle.output, loops: [middle.output.length / channels, channels] })];
}

/** Packs the chosen activations whatever it costs, and takes turns among the offers, to meet every kind of band. */
function forcedPlan(chains, target) {
  const originals = new Map();
  const layers = chains.flatMap(([source, middle, sink], index) => {
    const sides = [[source, middle], [source, middle], [source], [middle]][index % 4];
    const forms = new Map(sides.map(({ output }) => [output, { ...output, bits: packableBits(output) }]));
    const form = (operand) => forms.get(operand) ?? operand;
    return [source, middle, sink].map((layer) => {
      const stored = { ...layer, inputs: layer.inputs.map(form), output: form(layer.output) };
      originals.set(stored, layer);
      return stored;
    });
  });
  const program = programOf(layers);
  const choices = allLayers(program).map((layer, index) => {
    const plain = (each) => targetOffers(target, each).slice(0, 1);
    const offers = originals.has(layer) ? target.stagedOffers(originals.get(layer), plain)(layer) : plain(layer);
    return { layer, ...offers[Math.max(0, (index % 4) - 1) % offers.length] };
  });
  const needs = choices.map((choice) => choice.implementation);
  const { scratchOffsets, ...arena } = layOutArena(program, needs);
  return { program, ...arena, steps: choices.map((choice, i) => ({ ...choice, scratchOffset: scratchOffsets[i] })) };
}

test('codes lie lowest bits first and index the levels', () => {
  const activation = { name: 'x', type: 'int8', length: 5, range: { min: -3, max: 9 }, levels: [-3, 0, 9], bits: 2 };
  const bytes = unpackedBytes(activation, Uint8Array.of(0b01_00_01_10, 0b10, 0, 0));
  expect([...new Int8Array(bytes.buffer)]).toEqual([9, 0, -3, 0, 9]);
});

test.each([
  ['c', 1],
  ['cortex-m4', 2],
  ['wasm', 3],
])('kernels of %s give the same values through packed operands', { timeout: 120_000 }, async (name, seed) => {
  const { target, runner } = await findTarget(name);
  const plan = forcedPlan(fc.sample(shapes, { seed, numRuns: 15 }).map(chain), target);
  verifyPlan(plan);
  const build = { name: 'model', program: plan.program, plan, files: await target.emit(plan, 'model') };
  const options = { strict: true, optimisation: 'O1', sanitize: runner === hostRunner };
  const { mismatch } = await verifyOnTarget(runner, build, [randomInputs(plan.program)], options);
  expect(mismatch).toBeUndefined();
});

function widening(levels) {
  const image = { height: 24, width: 24, kernel: 3, pad: 'same' };
  const first = coded(convLayer({ ...image, inputChannels: 1, outputChannels: 16 }), levels);
  const second = coded(convLayer({ ...image, input: first.output, inputChannels: 16, outputChannels: 16 }), levels);
  const last = convLayer({ ...image, stride: 2, input: second.output, inputChannels: 16, outputChannels: 1 });
  return programOf([first, second, last]);
}

/** Fusing these layers would save more than packing them. */
async function withoutFusion() {
  return { ...(await findTarget('c')).target, fusion: undefined };
}

test('the ram goal packs the activations at the peak', { timeout: 60_000 }, async () => {
  const [program, target] = [widening(grid(0, 4)), await withoutFusion()];
  const plan = planProgram(program, target, 'ram');
  const build = { name: 'model', program, plan, files: await target.emit(plan, 'model') };
  const { mismatch } = await verifyOnTarget(hostRunner, build, [randomInputs(program)], { strict: true });
  expect(mismatch).toBeUndefined();
  expect(plan.program.layers.map((layer) => layer.output.bits)).toEqual([2, 2, undefined]);
  expect(plan.arenaBytes).toBeLessThan((24 * 24 * 16) / 2);
});

test('activations stay plain if they have too many values, or if only flash counts', async () => {
  const target = await withoutFusion();
  for (const [program, goal] of [
    [widening(grid(0, 17)), 'ram'],
    [widening(grid(0, 16)), 'size'],
  ]) {
    expect(planProgram(program, target, goal).program).toBe(program);
  }
});
