/** Where each output position of a resized axis reads the input, and with which weights. */
import { clamp } from '../../../rounding.ts';

export interface Axis {
  readonly size: number;
  readonly resized: number;
  /** As the model states it, which need not be the ratio of the sizes. */
  readonly scale: number;
  /** The region of interest, as fractions of the axis. */
  readonly start: number;
  readonly end: number;
}

/** `weights[i]` goes with input position `first + i`. Positions outside the axis read its edge. */
export interface Taps {
  readonly first: number;
  readonly weights: readonly number[];
}

export interface Filter {
  readonly radius: number;
  readonly weightAt: (distance: number) => number;
  readonly antialias: boolean;
  readonly excludeOutside: boolean;
}

type Transform = (at: number, axis: Axis) => number;

const halfPixel: Transform = (at, { scale }) => (at + 0.5) / scale - 0.5;

/** From an output position to an input coordinate. The first is the default. */
export const TRANSFORMS = {
  half_pixel: halfPixel,
  half_pixel_symmetric: (at, axis) => (axis.size - axis.resized / axis.scale) / 2 + halfPixel(at, axis),
  pytorch_half_pixel: (at, axis) => (axis.resized > 1 ? halfPixel(at, axis) : 0),
  align_corners: (at, { size, resized }) => (resized > 1 ? (at * (size - 1)) / (resized - 1) : 0),
  asymmetric: (at, { scale }) => at / scale,
  tf_half_pixel_for_nn: (at, { scale }) => (at + 0.5) / scale,
  tf_crop_and_resize: (at, { size, resized, start, end }) =>
    (size - 1) * (start + (end - start) * (resized > 1 ? at / (resized - 1) : 0.5)),
} as const satisfies Record<string, Transform>;

/** The first is the default. */
export const NEAREST = {
  round_prefer_floor: (x: number): number => Math.ceil(x - 0.5),
  round_prefer_ceil: (x: number): number => Math.floor(x + 0.5),
  floor: Math.floor,
  ceil: Math.ceil,
} as const;

export function triangle(distance: number): number {
  return 1 - distance;
}

/** Keys' cubic, whose slope at a distance of 1 is `a`. */
export function cubic(a: number): Filter['weightAt'] {
  return (d) => (d <= 1 ? (d - 1) * ((a + 2) * d * d - d - 1) : a * (d - 1) * (d - 2) ** 2);
}

export function filterTaps(coordinate: number, { size, scale }: Axis, filter: Filter): Taps {
  const stretch = filter.antialias ? 1 / Math.min(scale, 1) : 1;
  const reach = filter.radius * stretch;
  const first = Math.floor(coordinate - reach) + 1;
  const weights = Array.from({ length: Math.ceil(coordinate + reach) - first }, (_, i) => {
    const excluded = filter.excludeOutside && first + i !== clamp(first + i, 0, size - 1);
    return excluded ? 0 : filter.weightAt(Math.abs(first + i - coordinate) / stretch);
  });
  const total = weights.reduce((sum, weight) => sum + weight, 0) || 1;
  return { first, weights: weights.map((weight) => weight / total) };
}
