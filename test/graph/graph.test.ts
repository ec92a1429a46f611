import { describe, expect, it } from 'vitest';
import { InternalError, QcError } from '../../compiler/errors.ts';
import { broadcastShapes, broadcastStrides } from '../../compiler/graph/broadcast.ts';
import { GraphBuilder } from '../../compiler/graph/builder.ts';
import { evaluateGraph } from '../../compiler/graph/evaluate/index.ts';
import { inferOutput } from '../../compiler/graph/infer.ts';
import type { Operation } from '../../compiler/graph/operations.ts';
import { printGraph } from '../../compiler/graph/print.ts';
import { GraphIndex, rewriteGraph } from '../../compiler/graph/rewrite.ts';
import { scalar, zeros } from '../../compiler/graph/tensor.ts';
import { verifyGraph } from '../../compiler/graph/verify.ts';
import { displayName, quoted } from '../../compiler/text.ts';
import { floats, origin, select, sliding } from './fixtures.ts';

const add = { kind: 'binary', fn: 'add' } as const;

function example() {
  const builder = new GraphBuilder();
  const x = builder.input('x', 'float32', [2]);
  const twice = builder.add(add, [x, x], origin, 'twice');
  builder.add({ kind: 'softmax', axis: 0 }, [twice], origin, 'unused');
  const y = builder.add(add, [twice, builder.constant(scalar(0.5))], origin, 'y');
  return { x, twice, y, graph: builder.finish([{ name: 'y', value: y }]) };
}

describe('shape inference', () => {
  const conv: Operation = { kind: 'conv', groups: 1, ...sliding(1) };

  it('broadcasts', () => {
    expect(broadcastShapes([2, 1, 3], [4, 1])).toEqual([2, 4, 3]);
    expect(broadcastStrides([4, 1, 3], [2, 4, 5, 3])).toEqual([0, 3, 0, 1]);
  });

  it.each<[string, Operation, number[][]]>([
    ['do not broadcast', add, [[2], [3]]],
    [
      'expect 5 input channels',
      conv,
      [
        [1, 3, 8],
        [4, 5, 3],
      ],
    ],
    [
      'window of 9 cells',
      conv,
      [
        [1, 3, 8],
        [4, 3, 9],
      ],
    ],
    ['bias of shape 5', conv, [[1, 3, 8], [4, 3, 3], [5]]],
    [
      'strides (0)',
      { ...conv, strides: [0] },
      [
        [1, 3, 8],
        [4, 3, 3],
      ],
    ],
    [
      'cannot be multiplied',
      { kind: 'matmul' },
      [
        [2, 3],
        [2, 3],
      ],
    ],
    ['cannot take the shape 5', { kind: 'reshape', shape: [5] }, [[2, 3]]],
    ['no permutation', { kind: 'transpose', permutation: [0, 0] }, [[2, 3]]],
    [
      'cannot be joined',
      { kind: 'concat', axis: 0 },
      [
        [2, 3],
        [2, 4],
      ],
    ],
    ['index 2 is outside', select([[2]]), [[2]]],
    ['no axis 1', { kind: 'softmax', axis: 1 }, [[2]]],
  ])('refuses with "%s"', (message, op, shapes) => {
    const infer = () =>
      inferOutput(
        op,
        shapes.map((shape) => ({ type: 'float32', shape })),
      );
    expect(infer).toThrow(QcError);
    expect(infer).toThrow(message);
  });
});

describe('graphs', () => {
  it('fold only through apply, and within a budget', () => {
    const builder = new GraphBuilder();
    const one = builder.constant(scalar(1));
    expect(builder.apply(add, [one, one], origin).constant).toEqual(scalar(2));
    expect(builder.add(add, [one, one], origin).constant).toBeUndefined();
    const [row, column] = [
      [1, 10000],
      [10000, 1],
    ].map((shape) => builder.constant(zeros('float32', shape)));
    expect(builder.apply(add, [row, column], origin).constant).toBeUndefined();
  });

  it('print without their unused nodes', () => {
    expect(printGraph(example().graph).split('\n')).toEqual([
      '%0: float32[2] = input "x"',
      '%1: float32[2] = binary(%0, %0) fn=add  # layer',
      '%2: float32[2] = binary(%1, 0.5) fn=add  # layer',
      'output "y" = %2',
      '',
    ]);
  });

  it('run under an observer, and refuse data of another size', () => {
    const { graph } = example();
    const seen: string[] = [];
    const outputs = evaluateGraph(graph, [floats([2], [1, 2])], (value) => seen.push(value.name));
    expect(outputs).toEqual([floats([2], [2.5, 4.5])]);
    expect(seen).toEqual(['x', 'twice', 'y']);
    expect(() => evaluateGraph(graph, [scalar(1)])).toThrow('"x" has shape 2');
  });

  it('index producers and users', () => {
    const { graph, x, twice, y } = example();
    const index = new GraphIndex(graph);
    expect([index.producer(x), index.producer(twice)]).toEqual([undefined, graph.nodes[0]]);
    expect([index.users(x), index.users(y)]).toEqual([[graph.nodes[0]], []]);
    expect([index.isOutput(twice), index.isOutput(y)]).toEqual([false, true]);
  });

  it('are rewritten node by node, keeping types', () => {
    const { graph, twice } = example();
    const bypassed = rewriteGraph(graph, (node, inputs) => (node.output === twice ? inputs[0] : undefined));
    expect(evaluateGraph(bypassed, [floats([2], [1, 2])])).toEqual([floats([2], [1.5, 2.5])]);
    expect(() => rewriteGraph(graph, (_node, _inputs, builder) => builder.constant(scalar(1)))).toThrow(InternalError);
  });

  it('fail verification when out of order, repeated or mistyped', () => {
    const { graph } = example();
    const [first, second] = graph.nodes;
    verifyGraph(graph);
    expect(() => verifyGraph({ ...graph, nodes: [second, first] })).toThrow('used before');
    expect(() => verifyGraph({ ...graph, nodes: [first, first] })).toThrow('defined twice');
    const mistyped = { ...first, output: { ...first.output, shape: [3] } };
    expect(() => verifyGraph({ ...graph, nodes: [mistyped] })).toThrow('misstates');
  });
});

it('shows names on one short, printable line', () => {
  expect(quoted('a\n\x1b[31m\u202eb')).toBe('"a??[31m?b"');
  expect(displayName(`start${'x'.repeat(300)}end`, 12)).toBe('start...xend');
  expect(displayName('größe/😀')).toBe('größe/😀');
});
