/** Tensors as a device holds them. Every supported device and host is little-endian. */
import { invariant } from '../../compiler/errors.ts';
import { ELEMENT_TYPES, type ElementType, type Shape, type Tensor, zeros } from '../../compiler/graph/tensor.ts';

export function bytesOf({ type, data }: Tensor): Uint8Array {
  const stored = type === 'int64' ? BigInt64Array.from(Array.from(data, BigInt)) : data;
  return new Uint8Array(stored.buffer, stored.byteOffset, stored.byteLength);
}

export function tensorOf(bytes: Uint8Array, type: ElementType, shape: Shape): Tensor {
  const result = zeros(type, shape);
  const expected = result.data.length * ELEMENT_TYPES[type].bytes;
  invariant(bytes.length === expected, `the target gave ${bytes.length} bytes where ${expected} are due`);
  if (type === 'int64') result.data.set(Array.from(new BigInt64Array(new Uint8Array(bytes).buffer), Number));
  else new Uint8Array(result.data.buffer).set(bytes);
  return result;
}
