import { describe, expect, it } from 'vitest';
import { lower } from '../../compiler/lower/index.ts';
import { loadOnnx } from '../../compiler/onnx/index.ts';
import { Pipeline } from '../../compiler/pipeline.ts';
import { describeLayer } from '../../compiler/program/describe.ts';
import { interpret, runLayer } from '../../compiler/program/interpret/index.ts';
import { dropDeadChannels } from '../../compiler/program/passes/drop-dead-channels.ts';
import { verifyProgram } from '../../compiler/program/verify.ts';
import { times } from '../support/layers/random.ts';
import {
  averageLayer,
  convLayer,
  EPILOGUE_STYLES,
  extremumLayer,
  mapLayer,
  programOf,
  Random,
  randomData,
  randomInputs,
  softmaxLayer,
  sumLayer,
} from '../support/layers.ts';
import { describeShared, sharedPath } from '../support/shared.ts';

const IMAGE = { height: 4, width: 3 };
const PIXELS = 12;
const CLAMP = { kind: 'clamp', min: [-128], max: [127] };
const rescale = (addend, shift) => [
  {
    kind: 'shift',
    width: 32,
    multiplier: [1],
    addend,
    guardBits: 0,
    shift: [shift],
    rounding: 'floor',
    zeroPoint: [0],
  },
  CLAMP,
];

/** A pointwise layer of 12 channels. `weight` takes a filter and an input channel. */
function pointwise(weight, spec = {}) {
  const { inputChannels = 3 } = spec;
  const weights = Int8Array.from(
    times(12 * inputChannels, (i) => weight(Math.floor(i / inputChannels), i % inputChannels)),
  );
  return convLayer({ ...IMAGE, inputChannels, outputChannels: 12, weights, ...spec });
}

/** All but the first `alive` channels hold 5. */
const source = (alive) =>
  pointwise((filter, i) => (filter < alive ? filter + i + 1 : 0), { epilogue: rescale([80], 4) });
const reader = ({ output }, spec = {}) =>
  convLayer({ ...IMAGE, input: output, inputChannels: 12, outputChannels: 5, ...spec });
const depthwise = ({ output }, spec = {}) =>
  convLayer({ ...IMAGE, input: output, inputChannels: 12, outputChannels: 12, groups: 12, kernel: 3, pad: 1, ...spec });

/** The channels of each layer after the pass, which must change no result. */
function channelsAfter(layers) {
  const before = programOf(layers);
  const after = dropDeadChannels(before);
  verifyProgram(after);
  for (const seed of [1, 2, 3]) {
    const inputs = randomInputs(before, seed);
    expect(interpret(after, inputs)).toEqual(interpret(before, inputs));
  }
  return after.layers.map((layer) => layer.outputChannels ?? layer.channels ?? layer.classes ?? layer.loops.at(-1));
}

describe('dropping dead channels', () => {
  it.each([...EPILOGUE_STYLES, [CLAMP]].map((style) => [style]))('folds constants into the epilogue %j', (epilogue) => {
    const first = source(4);
    expect(channelsAfter([first, reader(first, { epilogue })])).toEqual([4, 5]);
  });

  it.each([
    [0, 4],
    [5, 8],
    [9, 12],
  ])('rounds %i live channels up to %i', (alive, kept) => {
    const first = source(alive);
    expect(channelsAfter([first, reader(first)])[0]).toBe(kept);
  });

  it('drops filters too negative to pass the clamp', () => {
    const first = pointwise(() => 3, {
      epilogue: rescale(
        times(12, (c) => (c < 4 ? 0 : -9000)),
        4,
      ),
    });
    expect(channelsAfter([first, reader(first)])).toEqual([4, 5]);
  });

  it.each([
    [5, 4],
    [6, 12],
  ])('with a constant of 5 and padding of %i keeps %i channels', (padValue, kept) => {
    const first = source(4);
    expect(channelsAfter([first, reader(first, { kernel: 3, pad: 1, padValue })])[0]).toBe(kept);
    const middle = depthwise(first, { padValue, weightRange: { min: 1, max: 3 }, epilogue: rescale([0], 1) });
    expect(channelsAfter([first, middle, reader(middle)])).toEqual([kept, kept, 5]);
  });

  it('drops unread channels, and then what only they read', () => {
    const first = source(12);
    const second = pointwise((filter, i) => Number(filter === i), { input: first.output, inputChannels: 12 });
    const third = pointwise((_, i) => Number(i % 3 === 0), { input: second.output, inputChannels: 12 });
    expect(channelsAfter([first, second, third])).toEqual([4, 4, 12]);
  });

  it('follows constants through pools and a flattening', () => {
    const first = source(3);
    const max = extremumLayer({ ...IMAGE, input: first.output, channels: 12, kernel: 3, pad: 1 });
    const mean = averageLayer({ ...IMAGE, input: max.output, channels: 12, kernel: 3, pad: 1 });
    const dense = convLayer({ input: mean.output, inputChannels: 12 * PIXELS, outputChannels: 5 });
    expect(channelsAfter([first, max, mean, dense])).toEqual([4, 4, 4, 5]);
  });

  it('keeps every channel for a layer that it cannot narrow', () => {
    const first = source(4);
    const softmax = softmaxLayer({ input: first.output, classes: 12, rows: PIXELS });
    expect(channelsAfter([first, reader(first), softmax])).toEqual([12, 5, 12]);
    expect(channelsAfter([first, reader(first, { groups: 2, outputChannels: 4 })])).toEqual([12, 4]);
  });

  it('changes no result of random sparse networks', () => {
    const narrowed = times(150, (seed) =>
      channelsAfter(sparseNetwork(seed))
        .slice(0, -1)
        .some((count) => count < 12),
    );
    expect(narrowed.filter(Boolean).length).toBeGreaterThan(50);
  });
});

describeShared('dropping dead channels from real models', () => {
  it.each([
    ['mlperf-vww-int8', 0.58],
    ['brevitas-qcdq-vww', 1],
  ])('changes no result of %s, and leaves at most %d of its MACs', async (name, share) => {
    const before = lower(new Pipeline().simplify(await loadOnnx(sharedPath('models', name, 'model.onnx'))));
    const after = dropDeadChannels(before);
    const macs = ({ layers }) => layers.reduce((sum, layer) => sum + describeLayer(layer).macs, 0);
    expect(macs(after)).toBeLessThanOrEqual(share * macs(before));
    // Outputs are few and coarse, so every activation that kept its channels is compared too.
    const whole = before.layers.map(({ output }, i) => output.length === after.layers[i].output.length);
    const trace = (program) => {
      const values = new Map(
        program.inputs.map(({ layer }) => [layer.output, randomData(layer.output, new Random(1))]),
      );
      for (const layer of program.layers)
        values.set(
          layer.output,
          runLayer(
            layer,
            layer.inputs.map((x) => values.get(x)),
          ),
        );
      return program.layers.filter((_, i) => whole[i]).map(({ output }) => values.get(output));
    };
    expect(trace(after)).toEqual(trace(before));
  });
});

function sparseNetwork(seed) {
  const random = new Random(seed);
  const styles = EPILOGUE_STYLES.filter((style) => !/float|raw/.test(style));
  const sparse = (spec) => {
    const [filters, inputs] = times(2, () => times(12, () => random.real() < 0.5));
    return pointwise((filter, i) => (filters[filter] && inputs[i] ? random.integer(-9, 9) : 0), spec);
  };
  const layers = [sparse({ seed })];
  for (let depth = 0; depth < 4; depth++) {
    const last = layers[depth];
    const spec = { input: last.output, epilogue: random.pick(styles), seed: seed + depth };
    const window = { ...IMAGE, ...spec, channels: 12, kernel: 3, pad: 1 };
    const loops = [PIXELS, 12];
    const makers = [
      () => sparse({ ...spec, inputChannels: 12 }),
      () => sparse({ ...spec, inputChannels: 12 }),
      () => depthwise(last, spec),
      () => extremumLayer(window),
      () => averageLayer({ ...window, countPadding: random.pick([true, false]) }),
      () => mapLayer({ ...spec, loops, transpose: random.pick([undefined, undefined, 'read']) }),
      () => sumLayer({ loops, inputs: [last.output, random.pick(layers).output], perChannel: true, seed }),
    ];
    layers.push(random.pick(makers)());
  }
  return [...layers, sparse({ input: layers[4].output, inputChannels: 12, seed })];
}
