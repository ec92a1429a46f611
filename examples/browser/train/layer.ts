/** A square convolution without padding, trained one sample at a time. A kernel as large as the input makes it dense. */
export interface LayerShape {
  /** The side of the input. */
  readonly side: number;
  readonly inputs: number;
  readonly outputs: number;
  readonly kernel: number;
  readonly stride: number;
}

/** Activations are (y, x, channel). Every layer rectifies its input, and so skips most of it. */
export class Layer {
  readonly shape: LayerShape;
  /** (y, x, input, output). */
  readonly weights: Float64Array;
  readonly bias: Float64Array;
  readonly output: Float64Array;
  private readonly inputGradient: Float64Array;
  /** Where each output pixel's window starts in the input, and each tap in a window. */
  private readonly windows: Int32Array;
  private readonly taps: Int32Array;

  constructor(shape: LayerShape, random: () => number) {
    const { side, inputs, outputs, kernel, stride } = shape;
    const across = (side - kernel) / stride + 1;
    const row = kernel * inputs;
    this.shape = shape;
    this.windows = Int32Array.from(
      { length: across ** 2 },
      (_, i) => (Math.floor(i / across) * side + (i % across)) * stride * inputs,
    );
    this.taps = Int32Array.from({ length: kernel * row }, (_, i) => Math.floor(i / row) * side * inputs + (i % row));
    const limit = Math.sqrt(6 / this.taps.length);
    this.weights = Float64Array.from({ length: this.taps.length * outputs }, () => (2 * random() - 1) * limit);
    this.bias = new Float64Array(outputs);
    this.output = new Float64Array(this.windows.length * outputs);
    this.inputGradient = new Float64Array(side * side * inputs);
  }

  forward(input: Float64Array): Float64Array {
    const { weights, output, windows, taps } = this;
    const { outputs } = this.shape;
    for (let pixel = 0; pixel < windows.length; pixel++) {
      const at = pixel * outputs;
      output.set(this.bias, at);
      for (let tap = 0; tap < taps.length; tap++) {
        const x = input[windows[pixel] + taps[tap]];
        if (x <= 0) continue;
        for (let o = 0, w = tap * outputs; o < outputs; o++, w++) output[at + o] += x * weights[w];
      }
    }
    return output;
  }

  /** Takes one step down the gradient, and returns the gradient of the input. */
  backward(input: Float64Array, gradient: Float64Array, rate: number): Float64Array {
    const { weights, bias, inputGradient, windows, taps } = this;
    const { outputs } = this.shape;
    inputGradient.fill(0);
    for (let pixel = 0; pixel < windows.length; pixel++) {
      const at = pixel * outputs;
      for (let o = 0; o < outputs; o++) bias[o] -= rate * gradient[at + o];
      for (let tap = 0; tap < taps.length; tap++) {
        const index = windows[pixel] + taps[tap];
        const step = rate * input[index];
        if (step <= 0) continue;
        let sum = 0;
        for (let o = 0, w = tap * outputs; o < outputs; o++, w++) {
          sum += weights[w] * gradient[at + o];
          weights[w] -= step * gradient[at + o];
        }
        inputGradient[index] += sum;
      }
    }
    return inputGradient;
  }
}
