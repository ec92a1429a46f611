import { describe, expect, it } from 'vitest';
import { flattenConcats } from '../../compiler/passes/flatten-concats.ts';
import { foldPads } from '../../compiler/passes/fold-pads.ts';
import { hoistQuantizers } from '../../compiler/passes/hoist-quantizers.ts';
import { mergeClips } from '../../compiler/passes/merge-clips.ts';
import { mergeDuplicates } from '../../compiler/passes/merge-duplicates.ts';
import { Network } from '../support/networks.ts';
import { afterPass, grid, lowered, sketch } from './fixtures.ts';

const BYTES = grid(1 / 16, { zero: 3 });
const IMAGE_MARGINS = [0, 0, 1, 1];

describe('mergeClips', () => {
  const limitsOf = (build) => {
    const { graph, kinds } = afterPass(mergeClips, sketch(build));
    const { min, max } = graph.nodes.find(({ op }) => op.kind === 'quantize').op;
    return kinds.includes('clip') ? 'kept' : [min, max];
  };

  it('takes clips before, within and behind a quantizer', () => {
    expect(limitsOf((net) => net.quantize(net.bound(net.image(), 0, 0.99), BYTES))).toEqual([3, 19]);
    expect(limitsOf((net) => net.bound(net.quantize(net.image(), BYTES), -8, 7))).toEqual([-8, 7]);
    expect(limitsOf((net) => net.bound(net.fakeQuantize(net.image(), BYTES), 0, 6))).toEqual([3, 99]);
  });

  it('keeps a bound between codes, and codes that others read', () => {
    expect(limitsOf((net) => net.bound(net.fakeQuantize(net.image(), BYTES), 0.01))).toBe('kept');
    const shared = (net) => {
      const codes = net.quantize(net.image(), BYTES);
      return [codes, net.bound(net.dequantize(codes, BYTES), 0)];
    };
    expect(limitsOf(shared)).toBe('kept');
  });

  it('clips a float input in its port', async () => {
    const graph = sketch((net) => {
      const codes = net.quantize(net.builder.input('x', 'float32', [1, 3, 4, 4]), BYTES);
      return net.quantize(net.layer(net.dequantize(net.bound(codes, -8, 7), BYTES)), BYTES);
    });
    expect((await lowered(graph)).layers).toEqual(['conv int8']);
  });
});

describe('mergeDuplicates', () => {
  it('quantizes once for all consumers, so that no accumulator is stored', async () => {
    const graph = sketch((net) => {
      const y = net.layer(net.image());
      const twice = net.fakeQuantize(net.fakeQuantize(y, grid(1 / 16)), grid(1 / 16));
      return [twice, net.fakeQuantize(y, grid(1 / 16))].map((x) => net.quantize(net.layer(x), BYTES));
    });
    expect(afterPass(mergeDuplicates, graph).told).toBe('merged 2 repeated quantizers, merged 2 repeated operations');
    expect((await lowered(graph)).layers).toEqual(['conv int8', 'conv int8', 'conv int8']);
  });

  it('keeps a narrower quantizer, and tells the infinities apart', () => {
    const graph = sketch((net) => {
      const x = net.fakeQuantize(net.image(), grid(1 / 16));
      return [net.quantize(x, grid(1 / 16, { max: 7 })), net.bound(x, -Infinity, 0), net.bound(x, Infinity, 0)];
    });
    expect(afterPass(mergeDuplicates, graph).told).toBe('');
  });
});

describe('foldPads', () => {
  const folds = (build) => !afterPass(foldPads, sketch(build)).kinds.includes('select');

  it('folds through a quantizer and a transpose', async () => {
    const graph = sketch((net) => {
      const padded = net.fakeQuantize(net.pad(net.image([1, 5, 5, 3]), [0, 1, 2, 0]), grid(1 / 32));
      return net.quantize(net.layer(net.add({ kind: 'transpose', permutation: [0, 3, 1, 2] }, padded)), BYTES);
    });
    expect(afterPass(foldPads, graph).told).toBe('folded 1 Pad into windows');
    expect((await lowered(graph)).layers).toEqual(['conv int8']);
  });

  it('folds into pools where the fill makes no difference', () => {
    expect(folds((net) => net.window(net.pad(net.image(), IMAGE_MARGINS), 'average'))).toBe(true);
    expect(folds((net) => net.window(net.pad(net.bound(net.image(), 0), IMAGE_MARGINS), 'max'))).toBe(true);
    expect(folds((net) => net.window(net.pad(net.image(), IMAGE_MARGINS), 'max'))).toBe(false);
    const uncounted = { kernel: [3, 3], padsBefore: [1, 1] };
    expect(folds((net) => net.window(net.pad(net.image(), IMAGE_MARGINS), 'average', uncounted))).toBe(false);
  });

  it('keeps other fills and padded channels', () => {
    expect(folds((net) => net.layer(net.binary('add', net.pad(net.image(), IMAGE_MARGINS), 1)))).toBe(false);
    expect(folds((net) => net.layer(net.pad(net.image(), [0, 1, 1, 1])))).toBe(false);
  });
});

describe('hoistQuantizers', () => {
  const pooled = (factors) =>
    sketch((net) => {
      const y = net.binary('mul', net.window(net.layer(net.image()), 'max'), factors);
      return net.quantize(net.pad(net.bound(y, 0), [0, 0, 0, 0]), BYTES);
    });

  it('pools codes, and keeps the scale of the output', async () => {
    const graph = pooled([1, 2, 0, 0.5]);
    expect(afterPass(hoistQuantizers, graph).told).toBe('moved quantizers above 1 max pool');
    const { program, layers } = await lowered(graph);
    expect(layers).toEqual(['conv int8', 'extremum int8']);
    expect(program.outputs[0].quantization).toEqual({ scale: 1 / 16, zeroPoint: 3 });
  });

  it('pools codes behind factors of both signs', async () => {
    const graph = sketch((net) => {
      const y = net.binary('mul', net.window(net.layer(net.image()), 'max'), [1, -2, 0, -0.5]);
      return net.fakeQuantize(net.bound(net.binary('add', y, 0.25), 0), BYTES);
    });
    expect(afterPass(hoistQuantizers, graph).told).toBe('moved quantizers above 1 max pool');
    expect((await lowered(graph)).layers).toEqual(['conv int8', 'extremum int8']);
  });

  it('pads codes', async () => {
    const graph = sketch((net) => net.quantize(net.pad(net.layer(net.image()), IMAGE_MARGINS, 0.3), BYTES));
    expect((await lowered(graph)).layers).toEqual(['conv int8', 'copy int8']);
  });

  it('stays behind a pool of codes, and behind a falling factor where codes are the output', () => {
    expect(
      afterPass(
        hoistQuantizers,
        sketch((net) => net.quantize(net.window(net.image(), 'max'), BYTES)),
      ).told,
    ).toBe('');
    expect(afterPass(hoistQuantizers, pooled([1, -2, 1, 1])).kinds.indexOf('max')).toBe(2);
  });

  it('gives each input of nested Concats its share of the work', async () => {
    const graph = sketch((net) => {
      const x = net.image();
      const inner = net.fakeQuantize(net.join(net.layer(x, 1), net.layer(x, 2)), grid(1 / 8));
      return net.quantize(net.binary('mul', net.join(inner, net.layer(x, 1)), [1, -2, 4, 0.5]), BYTES);
    });
    const hoisted = afterPass(hoistQuantizers, graph);
    expect(hoisted.told).toBe('moved quantizers to the inputs of 2 Concats');
    expect(afterPass(flattenConcats, hoisted.graph).told).toBe('flattened 1 nested Concat');
    expect((await lowered(graph)).layers).toEqual(['conv int8', 'conv int8', 'conv int8', 'copy int8']);
  });
});

it.each([mergeDuplicates, foldPads, hoistQuantizers, flattenConcats, mergeClips])(
  '%o keeps the results of random graphs',
  (pass) => {
    for (let seed = 0; seed < 60; seed++) {
      const net = new Network(seed, false);
      const x = net.light(net.light(net.conv(net.light(net.input([1, 3, 4, 5])))));
      afterPass(pass, net.finish(net.light(net.fakeQuantize(x))));
    }
  },
);
