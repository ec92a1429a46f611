import { describe, expect, it } from 'vitest';
import { foldBatchNorm, foldBatchNormIntoWeights } from '../../compiler/passes/fold-batch-norm.ts';
import { afterPass, grid, lowered, sketch } from './fixtures.ts';

function norm(net, x, variance = [4, 1, 0.25, 16]) {
  const parameters = [[1.5, -0.5, 0, 2], [0.25, -1, 0.5, 0], [0.5, 0, 1, -0.25], variance];
  return net.add({ kind: 'batch-norm', epsilon: 0 }, x, ...parameters.map((row) => net.constant([4], (i) => row[i])));
}

describe('foldBatchNorm', () => {
  const graph = sketch((net) => net.quantize(norm(net, net.binary('div', net.layer(net.image()), 2)), grid(1 / 16)));

  it('leaves the weights alone, whatever the sign of gamma', async () => {
    const result = afterPass(foldBatchNorm, graph);
    expect(result.told).toBe('folded 1 BatchNorm into epilogues');
    expect(result.graph.nodes[1].inputs[1]).toBe(graph.nodes[1].inputs[1]);
    expect((await lowered(graph)).layers).toEqual(['conv int8']);
  });

  it('refuses a negative variance', () => {
    expect(() => foldBatchNorm(sketch((net) => norm(net, net.image([1, 4]), [1, -1, 1, 1])))).toThrow(/variance/);
  });
});

describe('foldBatchNormIntoWeights', () => {
  const fold = (build) => afterPass(foldBatchNormIntoWeights, sketch(build), 1e-6);

  it('takes a whole chain into a conv, through a reshape', () => {
    const { kinds, told } = fold((net) => {
      const scaled = net.binary('div', net.layer(net.image()), [3, 5, -7, 9]);
      return net.binary('sub', 1, norm(net, net.add({ kind: 'reshape', shape: [1, 4, 16] }, scaled)));
    });
    expect(kinds).toEqual(['dequantize', 'conv', 'reshape']);
    expect(told).toBe('folded 2 constant operations into weights, folded 1 BatchNorm into weights');
  });

  it('folds into either side of a matmul', () => {
    const weights = (net, shape) => net.constant(shape, () => net.random());
    const right = fold((net) => norm(net, net.add({ kind: 'matmul' }, net.image([1, 5]), weights(net, [5, 4]))));
    const left = fold((net) => norm(net, net.add({ kind: 'matmul' }, weights(net, [4, 5]), net.image([1, 5, 3]))));
    for (const { kinds } of [right, left]) expect(kinds).toEqual(['dequantize', 'matmul', 'add']);
  });

  it('stops at a second reader, and where channels are not filters', () => {
    const shared = fold((net) => {
      const y = net.layer(net.image());
      return [y, norm(net, y)];
    });
    expect(shared.kinds).toEqual(['dequantize', 'conv', 'mul', 'add']);
    const turned = fold((net) =>
      norm(net, net.add({ kind: 'transpose', permutation: [0, 2, 1, 3] }, net.layer(net.image()))),
    );
    expect(turned.told).toBe('folded 1 BatchNorm into epilogues');
  });
});
