/** Shapes a source for a model. Plain arrays state their own layout, and are never transposed on a guess. */
import { QcError } from '../errors.ts';
import { elementCount, formatShape, isFloat, type Tensor, tensor, zeros } from '../graph/tensor.ts';
import { arrangeImages, imageLayout } from './images/layout.ts';
import { isTensor } from './npz.ts';
import { arraysForPorts, holdsSamples, type PortShape, rowShape } from './samples.ts';
import type { Source } from './source.ts';

/** Bytes stacked as NxHxW are grey images, as in IDX files and Keras's archives. */
export function recogniseImages(source: Source, ports: readonly PortShape[]): Source {
  const { arrays } = source;
  if (!isTensor(arrays) || arrays.type !== 'uint8' || arrays.shape.length !== 3 || ports.length > 1) return source;
  const [count, height, width] = arrays.shape;
  const isTaken = (port: PortShape): boolean =>
    !holdsSamples(arrays.shape, port.shape) && imageLayout(port, height, width) !== undefined;
  if (!ports.every(isTaken)) return source;
  return { ...source, form: 'images', arrays: { ...arrays, shape: [count, 1, height, width] } };
}

/** One array for each port. */
export function arrange(source: Source, ports: readonly PortShape[]): Tensor[] {
  const arrays = arraysForPorts(source.arrays, ports);
  if (source.form === 'arrays') return arrays;
  return [source.form === 'images' ? arrangeImages(arrays[0], ports[0]) : arrangeRows(arrays[0], ports[0])];
}

function arrangeRows({ shape: [rows], data }: Tensor, port: PortShape): Tensor {
  const isWhole = !isFloat(port.type) && data.every(Number.isSafeInteger);
  return { type: isWhole ? 'int64' : 'float64', shape: [rows, ...rowShape(port)], data };
}

/** Cuts axis 0 into `count` equal parts and keeps those at `indices`. */
export function takeParts(array: Tensor, count: number, indices: readonly number[]): Tensor {
  if (indices.length === count) return array;
  const [rows, ...rest] = array.shape;
  const result = zeros(array.type, [(rows / count) * indices.length, ...rest]);
  const length = array.data.length / count;
  for (const [i, index] of indices.entries()) {
    result.data.set(array.data.subarray(index * length, (index + 1) * length), i * length);
  }
  return result;
}

/** Integer labels become int32 class indices, one for each row; float labels are targets, and stay as they are. */
export function checkedLabels(labels: Tensor, rows: readonly number[]): Tensor {
  const [count = 1, ...rest] = labels.shape;
  if (!rows.includes(count)) {
    throw new QcError(
      `it holds ${rows[0]} samples, but its labels are ${formatShape(labels.shape)}. Give one for each.`,
    );
  }
  const isIndex =
    !isFloat(labels.type) && elementCount(rest) === 1 && labels.data.every((label) => label === (label | 0));
  return isIndex ? tensor('int32', [count], labels.data) : labels;
}
