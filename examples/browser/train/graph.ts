import { GraphBuilder } from '../../../compiler/graph/builder.ts';
import type { Graph, Value } from '../../../compiler/graph/graph.ts';
import { tensor } from '../../../compiler/graph/tensor.ts';
import type { Layer } from './layer.ts';
import { SIDE } from './mnist.ts';

/** The trained layers as a float graph, from `image` to `probabilities`. */
export function floatGraph(layers: readonly Layer[]): Graph {
  const builder = new GraphBuilder();
  let value = builder.input('image', 'float32', [1, 1, SIDE, SIDE]);
  for (const [i, layer] of layers.entries()) {
    const relu = { name: `relu${i}`, operator: 'Relu' };
    if (i > 0) value = builder.add({ kind: 'clip', min: 0, max: Infinity }, [value], relu);
    value = convolve(builder, value, layer, `conv${i + 1}`);
  }
  const shape = value.shape.slice(0, 2);
  value = builder.add({ kind: 'reshape', shape }, [value], { name: 'logits', operator: 'Reshape' });
  value = builder.add({ kind: 'softmax', axis: 1 }, [value], { name: 'softmax', operator: 'Softmax' });
  return builder.finish([{ name: 'probabilities', value }]);
}

function convolve(builder: GraphBuilder, input: Value, { shape, weights, bias }: Layer, name: string): Value {
  const { kernel, inputs, outputs, stride } = shape;
  const origin = { name, operator: 'Conv' };
  const trained = builder.constant(tensor('float32', [kernel, kernel, inputs, outputs], weights));
  const filters = builder.apply({ kind: 'transpose', permutation: [3, 2, 0, 1] }, [trained], origin, `${name}.weight`);
  return builder.add(
    { kind: 'conv', groups: 1, strides: [stride, stride], dilations: [1, 1], padsBefore: [0, 0], padsAfter: [0, 0] },
    [input, filters, builder.constant(tensor('float32', [outputs], bias), `${name}.bias`)],
    origin,
  );
}
