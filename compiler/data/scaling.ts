/** From the values in a file to those that a model takes. */
import { QcError } from '../errors.ts';
import { ELEMENT_TYPES, elementCount, formatShape, isFloat, type Tensor, zeros } from '../graph/tensor.ts';
import { quoted } from '../text.ts';
import type { PortShape } from './samples.ts';
import type { DataOptions, Source } from './source.ts';

/** Leaves alone what needs no scaling; `splitSamples` then refuses whatever does not fit the port. */
export function valuesForPort(array: Tensor, form: Source['form'], port: PortShape, options: DataOptions): Tensor {
  const isAsked = (options.pixelDivisor ?? options.pixelMean ?? options.pixelStd) !== undefined;
  if (isFloat(port.type)) return isAsked || isPixels(array, form) ? scaled(array, form, options) : array;
  if (isAsked) return codesFor(scaled(array, form, options), port);
  if (form === 'images' && port.type === 'int8') {
    const remedy = port.quantization
      ? 'Say how the model scales them: --pixel-divisor 255 for 0 to 1, or --pixel-divisor 1 for 0 to 255.'
      : 'Say how to shift them, such as --pixel-divisor 1 --pixel-mean 128.';
    throw new QcError(`pixels are unsigned, but ${describeRange(port)}. ${remedy}`);
  }
  return array;
}

/** `(value / divisor - mean) / std`, as float32. */
export function scaled(array: Tensor, form: Source['form'], options: DataOptions): Tensor {
  const white = isPixels(array, form) ? ELEMENT_TYPES[array.type].max : 1;
  const { pixelDivisor = white, pixelMean = [0], pixelStd = [1] } = options;
  const [meanRun, stdRun] = [pixelMean, pixelStd].map((values) => channelRun(array, values.length));
  const result = zeros('float32', array.shape);
  for (let i = 0; i < array.data.length; i++) {
    const mean = pixelMean[Math.floor(i / meanRun) % pixelMean.length];
    result.data[i] = (array.data[i] / pixelDivisor - mean) / pixelStd[Math.floor(i / stdRun) % pixelStd.length];
    if (!Number.isFinite(result.data[i])) {
      throw new QcError(`the value ${array.data[i]} gives no finite float32. Correct the data or its scaling.`);
    }
  }
  return result;
}

export function checkScaling({ pixelDivisor = 1, pixelMean = [0], pixelStd = [1] }: DataOptions): void {
  if (![pixelDivisor, ...pixelStd].every((value) => value > 0 && value < Infinity) || pixelStd.length === 0) {
    throw new QcError('The pixel divisor and standard deviation must be positive numbers.');
  }
  if (pixelMean.length === 0 || !pixelMean.every(Number.isFinite)) throw new QcError('The pixel mean must be numbers.');
}

function isPixels({ type }: Tensor, form: Source['form']): boolean {
  return type === 'uint8' || form === 'images';
}

/** How many consecutive elements share a channel. */
function channelRun({ shape }: Tensor, channels: number): number {
  if (channels === 1) return 1;
  if (shape.length > 3 && shape.at(-3) === channels) return elementCount(shape.slice(-2));
  if (shape.at(-1) === channels) return 1;
  throw new QcError(
    `the scaling is for ${channels} channels, but the data is ${formatShape(shape)}. Give one value, or one a channel.`,
  );
}

function codesFor(reals: Tensor, port: PortShape): Tensor {
  const { scale, zeroPoint } = port.quantization ?? { scale: 1, zeroPoint: 0 };
  const { min, max } = ELEMENT_TYPES[port.type];
  // A symmetric range ends one step short of its nominal top, as int8 at 1/128 does at 1.
  const slack = port.quantization ? 1 : 0;
  const codes = zeros(port.type, reals.shape);
  for (let i = 0; i < codes.data.length; i++) {
    const real = reals.data[i];
    const code = port.quantization ? roundHalfEven(Math.fround(real / scale)) + zeroPoint : real;
    if (!Number.isInteger(code) || code < min - slack || code > max + slack) {
      throw new QcError(
        `a value scales to ${brief(real)}, but ${describeRange(port)}. Correct --pixel-divisor, --pixel-mean or --pixel-std.`,
      );
    }
    codes.data[i] = Math.min(max, Math.max(min, code));
  }
  return codes;
}

function roundHalfEven(value: number): number {
  return Math.abs(value % 1) === 0.5 ? 2 * Math.round(value / 2) : Math.round(value);
}

function describeRange({ name, type, quantization }: PortShape): string {
  const { scale, zeroPoint } = quantization ?? { scale: 1, zeroPoint: 0 };
  const [low, high] = [ELEMENT_TYPES[type].min, ELEMENT_TYPES[type].max].map((code) =>
    brief(scale * (code - zeroPoint)),
  );
  return `the model's ${quoted(name)} takes ${type} ${quantization ? 'codes for values' : 'integers'} from ${low} to ${high}`;
}

function brief(value: number): number {
  return Number(value.toPrecision(5));
}
