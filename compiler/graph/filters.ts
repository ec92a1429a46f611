/** Which of a node's inputs are weights, and how they divide into filters. */
import type { Node } from './graph.ts';
import { elementCount, type Shape, type Tensor } from './tensor.ts';

export interface Filters {
  /** The position among the node's inputs. */
  readonly input: number;
  readonly tensor: Tensor;
  /** The axis that tells filters apart. A vector has none. */
  readonly axis?: number;
  readonly filters: number;
}

export function weightsOf({ op, inputs }: Node): Filters[] {
  const along = (input: number, axis?: number): Filters[] => {
    const tensor = inputs[input].constant;
    return tensor ? [{ input, tensor, axis, filters: axis === undefined ? 1 : tensor.shape[axis] }] : [];
  };
  const fromEnd = (input: number, distance: number): Filters[] => {
    const rank = inputs[input].shape.length;
    return along(input, rank > 1 ? rank - distance : undefined);
  };
  switch (op.kind) {
    case 'conv':
      return along(1, 0);
    case 'matmul':
      return inputs[0].constant ? fromEnd(0, 2) : fromEnd(1, 1);
    case 'recurrent':
      return [...along(1, 0), ...along(2, 0)];
    default:
      return [];
  }
}

/** From an element's row-major position to its position along `axis`. */
export function positionAlong(shape: Shape, axis: number | undefined): (element: number) => number {
  if (axis === undefined) return () => 0;
  const inner = elementCount(shape.slice(axis + 1));
  return (element) => Math.floor(element / inner) % shape[axis];
}

/** The values at each position along `axis`. */
export function slicesAlong({ shape, data }: Tensor, axis: number | undefined): Float64Array[] {
  const count = axis === undefined ? 1 : shape[axis];
  const slices = Array.from({ length: count }, () => new Float64Array(data.length / count));
  const filled = new Int32Array(count);
  const sliceOf = positionAlong(shape, axis);
  for (let i = 0; i < data.length; i++) {
    const slice = sliceOf(i);
    slices[slice][filled[slice]++] = data[i];
  }
  return slices;
}

/** The shape in which one value for each position along `axis` broadcasts against `shape`. */
export function shapeAlong(shape: Shape, axis: number | undefined): Shape {
  return axis === undefined ? [] : shape.map((size, i) => (i === axis ? size : 1));
}
