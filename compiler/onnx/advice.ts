/** What to do about unsupported operators that come from a choice made when quantizing. */
const DYNAMIC =
  'The model is quantized dynamically: it finds its scales at run time, but qc needs them fixed. Give qc the float ' +
  "model with --calibrate, or quantize it with onnxruntime's quantize_static.";
const FLOAT_CODES =
  'The model is quantized to small floats, but qc computes with integers. Export it with integer quantizers, or give ' +
  'qc the float model with --calibrate.';
const WEIGHTS_ONLY =
  "The model has onnxruntime's weight-only quantization. Give qc the float model with --calibrate, or quantize it in " +
  'the QDQ format.';
const OPTIMIZED = "onnxruntime's optimizer wrote this file. Use the model as it was before optimization.";
const GENERAL = 'Replace these operators, or export the model without them and do that work in your own code.';

const ADVICE: ReadonlyMap<string, string> = new Map([
  ['DynamicQuantizeLinear', DYNAMIC],
  ['DynamicQuantizeMatMul', DYNAMIC],
  ['DynamicQuantizeLSTM', DYNAMIC],
  ['FloatQuant', FLOAT_CODES],
  ['GemmFloat8', FLOAT_CODES],
  ['MatMulNBits', WEIGHTS_ONLY],
  ['MatMulBnb4', WEIGHTS_ONLY],
  ['FusedConv', OPTIMIZED],
  ['FusedGemm', OPTIMIZED],
  ['FusedMatMul', OPTIMIZED],
]);

export function adviceFor(operators: readonly string[]): string[] {
  return [...new Set(operators.map((operator) => ADVICE.get(operator) ?? GENERAL))];
}
