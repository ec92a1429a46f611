/** Convolution and pooling over any number of spatial axes. */
import type { Conv, Pool, Sliding } from '../operations.ts';
import { elementCount, type Shape, type Tensor, type TensorData, zeros } from '../tensor.ts';

const PADDING = -1;
/** A cell that only `ceilMode` adds. Lower than PADDING, so that the minimum over the axes classifies a cell. */
const PAST_PADDING = -2;

export function conv(op: Conv, x: Tensor, weights: Tensor, bias: Tensor | undefined, shape: Shape): Tensor {
  const [batch, filters, ...outputSpatial] = shape;
  const [, groupChannels, ...kernel] = weights.shape;
  const groupFilters = filters / op.groups;
  const plane = elementCount(x.shape.slice(2));
  const positions = elementCount(outputSpatial);
  const result = zeros(x.type, shape);
  const window = new Window(op, kernel, x.shape.slice(2), outputSpatial);
  const patch = new Float64Array(groupChannels * elementCount(kernel));
  for (let position = 0; position < positions; position++) {
    const cells = window.cellsAt(position);
    for (let slab = 0; slab < batch * op.groups; slab++) {
      gatherPatch(patch, x.data, slab * groupChannels * plane, plane, cells);
      for (let row = slab * groupFilters; row < (slab + 1) * groupFilters; row++) {
        const filter = row % filters;
        const sum = dot(patch, weights.data, filter * patch.length);
        result.data[row * positions + position] = bias ? sum + bias.data[filter] : sum;
      }
    }
  }
  return result;
}

function gatherPatch(patch: Float64Array, x: TensorData, start: number, plane: number, cells: Int32Array): void {
  for (let i = 0, channel = start; i < patch.length; channel += plane) {
    for (let tap = 0; tap < cells.length; tap++) patch[i++] = cells[tap] < 0 ? 0 : x[channel + cells[tap]];
  }
}

function dot(patch: Float64Array, weights: TensorData, start: number): number {
  let sum = 0;
  for (let i = 0; i < patch.length; i++) sum += patch[i] * weights[start + i];
  return sum;
}

export function pool(op: Pool, x: Tensor, shape: Shape): Tensor {
  const [batch, channels, ...outputSpatial] = shape;
  const plane = elementCount(x.shape.slice(2));
  const positions = elementCount(outputSpatial);
  const result = zeros(x.type, shape);
  const window = new Window(op, op.kernel, x.shape.slice(2), outputSpatial);
  for (let position = 0; position < positions; position++) {
    const cells = window.cellsAt(position);
    for (let row = 0; row < batch * channels; row++) {
      result.data[row * positions + position] =
        op.fn === 'max' ? maximum(x.data, row * plane, cells) : average(x.data, row * plane, cells, op.countPadding);
    }
  }
  return result;
}

function maximum(x: TensorData, start: number, cells: Int32Array): number {
  let max = -Infinity;
  for (const cell of cells) if (cell >= 0) max = Math.max(max, x[start + cell]);
  return max;
}

function average(x: TensorData, start: number, cells: Int32Array, countPadding: boolean): number {
  let sum = 0;
  let count = 0;
  for (const cell of cells) {
    if (cell >= 0) sum += x[start + cell];
    if (cell >= 0 || (cell === PADDING && countPadding)) count++;
  }
  return sum / Math.max(count, 1);
}

/** Finds the input cells under a kernel. */
class Window {
  private readonly sliding: Sliding;
  private readonly kernel: Shape;
  private readonly input: Shape;
  private readonly output: Shape;
  private readonly cells: Int32Array;

  constructor(sliding: Sliding, kernel: Shape, input: Shape, output: Shape) {
    this.sliding = sliding;
    this.kernel = kernel;
    this.input = input;
    this.output = output;
    this.cells = new Int32Array(elementCount(kernel));
  }

  /** Per tap, an offset into one channel's plane, PADDING or PAST_PADDING. The next call overwrites the array. */
  cellsAt(position: number): Int32Array {
    const { cells, kernel, input, output } = this;
    const { strides, dilations, padsBefore, padsAfter } = this.sliding;
    let remaining = position;
    let filled = 1;
    let stride = 1;
    cells[0] = 0;
    for (let axis = kernel.length - 1; axis >= 0; axis--) {
      const first = (remaining % output[axis]) * strides[axis] - padsBefore[axis];
      // Tap 0 comes last, because it overwrites the inner axes' cells that every tap reads.
      for (let tap = kernel[axis] - 1; tap >= 0; tap--) {
        const at = first + tap * dilations[axis];
        const outside = at < input[axis] + padsAfter[axis] ? PADDING : PAST_PADDING;
        const step = at >= 0 && at < input[axis] ? at * stride : outside;
        for (let i = 0; i < filled; i++) {
          cells[tap * filled + i] = cells[i] < 0 || step < 0 ? Math.min(cells[i], step) : cells[i] + step;
        }
      }
      remaining = Math.floor(remaining / output[axis]);
      filled *= kernel[axis];
      stride *= input[axis];
    }
    return cells;
  }
}
