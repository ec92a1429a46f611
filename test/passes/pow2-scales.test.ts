/** The layer forms of networks trained with power-of-two thresholds (TQT). */
import { describe, expect, it } from 'vitest';
import { tensor } from '../../compiler/graph/tensor.ts';
import { mergePow2Scales } from '../../compiler/passes/merge-pow2-scales.ts';
import { interpret } from '../../compiler/program/interpret/index.ts';
import { afterPass, grid, lowered, sketch } from './fixtures.ts';

const words = (scale) => grid(scale, { type: 'int16', min: -32768, max: 32767 });
const stagesOf = (epilogue) =>
  epilogue.flatMap((stage) => (stage.kind === 'branch' ? stagesOf([...stage.below, ...stage.above]) : stage));

async function through(codes, build) {
  const graph = sketch((net) => build(net, net.dequantize(net.builder.input('x', 'int16', [codes.length]), words(1))));
  const { program } = await lowered(graph);
  return [...interpret(program, [tensor('int16', [codes.length], codes)])[0].data];
}

function expectOnlyShifts({ epilogue }) {
  for (const stage of stagesOf(epilogue).filter(({ kind }) => kind !== 'clamp')) {
    expect(stage).toMatchObject({ kind: 'shift', width: 32, multiplier: [1] });
  }
}

function leaky(net, x, slope) {
  return net.binary('max', x, net.fakeQuantize(net.binary('mul', x, slope), words(2 ** -8)));
}

describe('power-of-two scales', () => {
  it('shift half to even', async () => {
    expect(await through([2, 6, 10, -2, -6, -10, 7], (net, x) => net.quantize(x, grid(4)))).toEqual([
      0, 2, 2, 0, -2, -2, 2,
    ]);
  });

  it('round each stage on its own', async () => {
    expect(await through([9], (net, x) => net.quantize(net.fakeQuantize(x, words(4)), grid(16)))).toEqual([0]);
    expect(await through([9], (net, x) => net.quantize(x, grid(16)))).toEqual([1]);
  });

  it('make one layer of shifts from a 16-bit sum, its bias and the 8-bit result', async () => {
    const graph = sketch((net) => {
      const sum = net.fakeQuantize(net.layer(net.image()), words(2 ** -8));
      return net.quantize(net.bound(net.binary('add', sum, [1 / 256, -0.5, 0.25, 3 / 256]), 0), grid(1 / 16));
    });
    const { program, layers } = await lowered(graph);
    expect(layers).toEqual(['conv int8']);
    expectOnlyShifts(program.layers[0]);
  });

  it.each([
    [1 / 32, [[1], [1]]],
    [1 / 8, [[1], [4]]],
  ])('add codes of scales 1/32 and %f without rounding', async (scale, multipliers) => {
    const graph = sketch((net) => {
      const other = net.dequantize(net.builder.input('y', 'int8', [1, 3, 6, 6]), grid(scale));
      return net.quantize(net.binary('add', net.image(), other), grid(1 / 8));
    });
    const { program } = await lowered(graph);
    expect(program.layers).toMatchObject([{ kind: 'sum', multipliers, dropBits: 0 }]);
    expectOnlyShifts(program.layers[0]);
  });

  it('put a LeakyRelu with a shared scale in the epilogue', async () => {
    const graph = sketch((net) =>
      net.quantize(leaky(net, net.fakeQuantize(net.layer(net.image()), words(2 ** -8)), 1 / 8), grid(1 / 16)),
    );
    expect(afterPass(mergePow2Scales, graph).told).toBe('merged 1 shared-scale LeakyRelu into epilogues');
    const { program, layers } = await lowered(graph);
    expect(layers).toEqual(['conv int8']);
    expectOnlyShifts(program.layers[0]);
  });

  it('leak by a 16-bit slope', async () => {
    const build = (net, x) =>
      net.quantize(
        leaky(net, net.fakeQuantize(net.binary('div', x, 256), words(2 ** -8)), 26214 / 2 ** 18),
        words(2 ** -8),
      );
    expect(await through([-1000, 1000], build)).toEqual([-100, 1000]);
  });
});
