import { GATE_COUNTS } from '../../compiler/graph/recurrent.ts';
import { elementCount, tensor } from '../../compiler/graph/tensor.ts';
import { schema } from '../../compiler/onnx/schema.ts';
import { OnnxBuilder } from '../support/onnx.ts';

/** Builds recurrent nodes with random weights, each on inputs of its own. */
export class RecurrentModel extends OnnxBuilder {
  private seed = 12345;

  constructor() {
    super(14);
  }

  /** Uniform within ±reach. */
  noise(count, reach) {
    return Array.from({ length: count }, () => {
      this.seed = (this.seed * 48271) % 2147483647;
      return (this.seed / 2 ** 30 - 1) * reach;
    });
  }

  floats(shape, reach) {
    return this.constant('float32', shape, this.noise(elementCount(shape), reach));
  }

  /** Returns the names of Y, Y_h and, for an LSTM, Y_c. */
  recurrent(operator, options = {}) {
    const { steps = 9, batch = 1, features = 5, units = 6, attributes = {}, activations, states, lengths } = options;
    const id = this.nodes.length;
    const directions = attributes.direction === 'bidirectional' ? 2 : 1;
    const rows = GATE_COUNTS[operator.toLowerCase()] * units;
    const inLayout = (outer, inner) => (attributes.layout ? [batch, outer, inner] : [outer, batch, inner]);
    const matrix = (columns) => {
      const [shape, reach] = [[directions, rows, columns], 1.2 / Math.sqrt(columns)];
      if (options.floatWeights) return this.floats(shape, reach);
      return this.weights('int8', shape, this.noise(elementCount(shape), 127).map(Math.round), [reach / 127]);
    };
    const state = (name) => {
      const shape = inLayout(directions, units);
      if (states === undefined) return '';
      if (states === 'constant') return this.floats(shape, 0.9);
      const input = this.input(`${name}${id}`, 'float32', shape);
      return states === 'quantized' ? this.fakeQuantize(input, 1 / 140, 128, 'uint8') : input;
    };
    const x = this.input(`x${id}`, 'float32', inLayout(steps, features));
    const inputs = [
      options.floatInput ? x : this.fakeQuantize(x, 0.017, 120, 'uint8'),
      matrix(features),
      matrix(units),
      this.floats([directions, 2 * rows], 0.3),
      lengths ? this.constant('int32', [batch], lengths) : '',
      state('h'),
      ...(operator === 'LSTM' ? [state('c'), options.peepholes ? this.floats([directions, 3 * units], 0.8) : ''] : []),
    ];
    const output = ['Y', 'Y_h', 'Y_c'].slice(0, operator === 'LSTM' ? 3 : 2).map((name) => `${name}${id}`);
    this.node(operator, inputs, { hidden_size: units, ...attributes }, { output });
    if (activations) {
      const strings = activations.map((name) => new TextEncoder().encode(name));
      const type = schema.AttributeProto.AttributeType.STRINGS;
      this.nodes.at(-1).attribute.push({ name: 'activations', type, strings });
    }
    return output;
  }

  sample(graph, reach = 2) {
    return graph.inputs.map(({ shape }) => tensor('float32', shape, this.noise(elementCount(shape), reach)));
  }
}
