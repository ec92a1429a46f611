import type { Sliding } from '../../compiler/graph/operations.ts';
import { elementCount, type Shape, type Tensor, tensor } from '../../compiler/graph/tensor.ts';

export const origin = { name: 'layer', operator: 'Test' };

export const floats = (shape: Shape, values: number[]) => tensor('float32', shape, values);

/** 0, 1, 2, ... */
export function counting(...shape: number[]) {
  return tensor('int32', shape, [...new Array(elementCount(shape)).keys()]);
}

export const plain = ({ type, shape, data }: Tensor) => ({ type, shape, data: [...data] });

export function sliding(axes: number, changes: Partial<Sliding> = {}): Sliding {
  const all = (value: number) => new Array(axes).fill(value);
  return { strides: all(1), dilations: all(1), padsBefore: all(0), padsAfter: all(0), ...changes };
}

export function select(indices: number[][], fill = 0) {
  return { kind: 'select', indices: indices.map((positions) => Int32Array.from(positions)), fill } as const;
}
