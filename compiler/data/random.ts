import { ELEMENT_TYPES, isFloat, type Range, type Tensor, zeros } from '../graph/tensor.ts';
import type { Port } from '../program/program.ts';

/** Indexed [sample][port], and the same on every call. Values are uniform over what each input can tell apart. */
export function randomSamples(ports: readonly Port[], count: number): Tensor[][] {
  const next = xorshift();
  return Array.from({ length: count }, () =>
    ports.map((port) => {
      const { min, max } = usefulRange(port);
      const sample = zeros(port.type, port.shape);
      for (let i = 0; i < sample.data.length; i++) {
        sample.data[i] = isFloat(port.type) ? min + next() * (max - min) : min + Math.floor(next() * (max - min + 1));
      }
      return sample;
    }),
  );
}

function usefulRange({ type, layer, native }: Port): Range {
  if (!isFloat(type)) return ELEMENT_TYPES[type === 'int64' ? 'int32' : type];
  if (!native.quantization) return { min: -1, max: 1 };
  const { scale, zeroPoint } = native.quantization;
  const { min, max } = layer.output.range;
  // A step beyond each end, so that saturation is exercised too.
  return { min: scale * (min - 1 - zeroPoint), max: scale * (max + 1 - zeroPoint) };
}

/** Uniform in [0, 1). */
export function xorshift(): () => number {
  let state = 0x9e3779b9;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}
