/** Trains digits.onnx on MNIST and quantizes it to 8 bits. Seeded: every run writes the same file. */
import { writeFileSync } from 'node:fs';
import { calibrate } from '../../../compiler/calibrate/index.ts';
import { xorshift } from '../../../compiler/data/random.ts';
import { tensor } from '../../../compiler/graph/tensor.ts';
import { writeOnnx } from '../../../compiler/onnx/write/index.ts';
import { floatGraph } from './graph.ts';
import { Layer, type LayerShape } from './layer.ts';
import { type Digits, distort, readMnist, SIDE } from './mnist.ts';

const SHAPES: readonly LayerShape[] = [
  { side: SIDE, inputs: 1, outputs: 12, kernel: 6, stride: 2 },
  { side: 12, inputs: 12, outputs: 24, kernel: 4, stride: 2 },
  { side: 5, inputs: 24, outputs: 10, kernel: 5, stride: 1 },
];
const STEPS = 80_000;
const FIRST_RATE = 0.006;
const CALIBRATION_SAMPLES = 512;

/** The image, then each layer's output. */
function activations(layers: readonly Layer[], image: Float64Array): Float64Array[] {
  const values = [image];
  for (const [i, layer] of layers.entries()) values.push(layer.forward(values[i]));
  return values;
}

/** Of the cross entropy, by the logits. */
function lossGradient(logits: Float64Array, label: number): Float64Array {
  const largest = Math.max(...logits);
  const odds = logits.map((logit) => Math.exp(logit - largest));
  const total = odds.reduce((sum, value) => sum + value);
  return odds.map((value, digit) => value / total - (digit === label ? 1 : 0));
}

function train({ image, labels }: Digits): Layer[] {
  const random = xorshift();
  const layers = SHAPES.map((shape) => new Layer(shape, random));
  for (let step = 0; step < STEPS; step++) {
    const sample = Math.floor(random() * labels.length);
    const values = activations(layers, distort(image(sample), random));
    const rate = FIRST_RATE * (1 - step / STEPS);
    let gradient = lossGradient(values[layers.length], labels[sample]);
    for (let i = layers.length - 1; i >= 0; i--) gradient = layers[i].backward(values[i], gradient, rate);
  }
  return layers;
}

function accuracy(layers: readonly Layer[], { image, labels }: Digits): number {
  const correct = labels.filter((label, sample) => {
    const logits = activations(layers, image(sample))[layers.length];
    return logits.indexOf(Math.max(...logits)) === label;
  });
  return correct.length / labels.length;
}

const training = readMnist('train');
console.error(`Training for ${STEPS} steps.`);
const layers = train(training);
const samples = Array.from({ length: CALIBRATION_SAMPLES }, (_, i) => [
  tensor('float32', [1, 1, SIDE, SIDE], training.image(i)),
]);
writeFileSync(new URL('../digits.onnx', import.meta.url), writeOnnx(calibrate(floatGraph(layers), samples)));
console.log(`Wrote digits.onnx. Test accuracy in float: ${(100 * accuracy(layers, readMnist('t10k'))).toFixed(2)}%.`);
