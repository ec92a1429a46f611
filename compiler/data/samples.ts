/** Data files stack samples on axis 0; a model takes one sample at a time. */
import { QcError } from '../errors.ts';
import {
  ELEMENT_TYPES,
  elementCount,
  formatShape,
  isFloat,
  type Shape,
  sameShape,
  type Tensor,
  tensor,
  zeros,
} from '../graph/tensor.ts';
import type { Port } from '../program/program.ts';
import { quoted } from '../text.ts';
import { type Arrays, isTensor } from './npz.ts';

export type PortShape = Pick<Port, 'name' | 'type' | 'shape' | 'quantization'>;

/** The port's shape without its batch axis: what one row of a table, or one label, stands for. */
export function rowShape({ shape }: PortShape): Shape {
  return shape.length === 1 || (shape.length === 3 && shape[0] > 1) ? shape : shape.slice(1);
}

/** Takes samples joined along the port's own axis 0, or stacked on a further axis in front of it. */
export function splitSamples(stacked: Tensor, port: PortShape): Tensor[] {
  const count = samplesIn(stacked, port);
  if (isFloat(stacked.type) !== isFloat(port.type)) {
    throw mismatch(stacked, port, `${isFloat(stacked.type) ? 'Quantize' : 'Convert'} the data to ${port.type}.`);
  }
  const misfit = stacked.type === port.type ? undefined : stacked.data.find((value) => !fits(value, port));
  if (misfit !== undefined)
    throw mismatch(stacked, port, `The value ${misfit} does not fit; convert the data to ${port.type}.`);

  const length = elementCount(port.shape);
  return Array.from({ length: count }, (_, i) =>
    tensor(port.type, port.shape, stacked.data.subarray(i * length, (i + 1) * length)),
  );
}

/** Joins along axis 0 where that is the batch axis, of size 1 or `batch`, and otherwise stacks on a new one. */
export function stackSamples(samples: readonly Tensor[], batch = 1): Tensor {
  const [{ type, shape, data }] = samples;
  const stacked =
    shape[0] === batch || shape[0] === 1 ? [samples.length * shape[0], ...shape.slice(1)] : [samples.length, ...shape];
  const result = zeros(type, stacked);
  for (const [i, sample] of samples.entries()) result.data.set(sample.data, i * data.length);
  return result;
}

/** The `batch` that stacks results the way that `stacked` holds the port's samples. */
export function batchOf(stacked: Tensor, port: PortShape): number {
  return port.shape.length > 1 && stacked.shape.length === port.shape.length ? port.shape[0] : 1;
}

/** One array for each port, in the ports' order. */
export function arraysForPorts(arrays: Arrays, ports: readonly PortShape[]): Tensor[] {
  const names = listed(ports.map((port) => port.name));
  if (isTensor(arrays)) {
    if (ports.length === 1) return [arrays];
    throw new QcError(`this is one array, but the model needs ${ports.length}. Give a .npz with the keys ${names}.`);
  }
  const keys = Object.keys(arrays);
  if (ports.length === 1 && keys.length === 1) return Object.values(arrays);
  if (ports.every((port) => keys.includes(port.name))) return ports.map((port) => arrays[port.name]);
  throw new QcError(`the arrays are named ${listed(keys)}, but the model needs ${names}. Key them by those names.`);
}

/** Indexed [sample][port]. */
export function samplesForPorts(arrays: Arrays, ports: readonly PortShape[]): Tensor[][] {
  return splitPorts(arraysForPorts(arrays, ports), ports);
}

/** From one array for each port to [sample][port]. */
export function splitPorts(arrays: readonly Tensor[], ports: readonly PortShape[]): Tensor[][] {
  const length = countSamples(arrays, ports);
  const byPort = arrays.map((array, i) => splitSamples(array, ports[i]));
  return Array.from({ length }, (_, sample) => byPort.map((samples) => samples[sample]));
}

/** Refuses arrays of the wrong shape, or of unequal length. */
export function countSamples(arrays: readonly Tensor[], ports: readonly PortShape[]): number {
  const counts = arrays.map((array, i) => samplesIn(array, ports[i]));
  if (counts.every((count) => count === counts[0])) return counts[0];
  const each = ports.map((port, i) => `${counts[i]} for ${quoted(port.name)}`);
  throw new QcError(`the arrays must hold equally many samples, but there are ${each.join(', ')}.`);
}

/** The inverse of `samplesForPorts`, with one array for each port. */
export function stackPorts(samples: readonly (readonly Tensor[])[], batch = 1): Tensor[] {
  return samples[0].map((_, port) =>
    stackSamples(
      samples.map((sample) => sample[port]),
      batch,
    ),
  );
}

function samplesIn(stacked: Tensor, port: PortShape): number {
  if (!holdsSamples(stacked.shape, port.shape)) {
    const wanted = ['N', ...(port.shape[0] === 1 ? port.shape.slice(1) : port.shape)].join('x');
    throw mismatch(stacked, port, `${layoutHint(stacked.shape, port.shape)}Stack N samples as ${wanted}.`);
  }
  if (stacked.data.length === 0) throw mismatch(stacked, port, 'Give at least one sample.');
  return stacked.data.length / elementCount(port.shape);
}

function layoutHint(stacked: Shape, sample: Shape): string {
  if (stacked.length !== 4 || sample.length !== 4) return '';
  const fitsAs = (...axes: number[]): boolean =>
    holdsSamples(
      axes.map((axis) => stacked[axis]),
      sample,
    );
  if (fitsAs(0, 3, 1, 2)) return 'It looks like NHWC for NCHW: transpose it by (0, 3, 1, 2). ';
  return fitsAs(0, 2, 3, 1) ? 'It looks like NCHW for NHWC: transpose it by (0, 2, 3, 1). ' : '';
}

function mismatch(stacked: Tensor, port: PortShape, remedy: string): QcError {
  return new QcError(
    `the data is ${stacked.type} ${formatShape(stacked.shape)}, but the model's ${quoted(port.name)} is ` +
      `${port.type} ${formatShape(port.shape)}. ${remedy}`,
  );
}

export function holdsSamples(stacked: Shape, sample: Shape): boolean {
  if (sameShape(stacked, sample) || sameShape(stacked.slice(1), sample)) return true;
  return (
    stacked.length === sample.length && sameShape(stacked.slice(1), sample.slice(1)) && stacked[0] % sample[0] === 0
  );
}

/** A float may round to a narrower type, but not overflow it. */
function fits(value: number, { type }: PortShape): boolean {
  if (type === 'float32') return Number.isFinite(Math.fround(value)) || !Number.isFinite(value);
  return isFloat(type) || (value >= ELEMENT_TYPES[type].min && value <= ELEMENT_TYPES[type].max);
}

function listed(names: readonly string[]): string {
  return names.map(quoted).join(', ');
}
