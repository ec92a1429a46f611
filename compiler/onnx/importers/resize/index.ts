import { QcError } from '../../../errors.ts';
import type { Value } from '../../../graph/graph.ts';
import { isFloat } from '../../../graph/tensor.ts';
import { clamp } from '../../../rounding.ts';
import type { Attributes } from '../../attributes.ts';
import { checkShape } from '../../refusal.ts';
import { type Importers, resolveAxis, type SourceNode } from '../../source-node.ts';
import { interpolate } from './interpolate.ts';
import { type Axis, cubic, type Filter, filterTaps, NEAREST, TRANSFORMS, triangle } from './sampling.ts';

export const RESIZE: Importers = {
  Resize: { 10: (node) => upsample(node, floatsInput(node, 1, 'scale list')), 11: resize },
  Upsample: {
    7: (node) => upsample(node, node.attributes.floats('scales')),
    9: (node) => upsample(node, floatsInput(node, 1, 'scale list')),
  },
};

/** Each position along an axis gets its own list of taps. */
const LONGEST_AXIS = 2 ** 20;

type Extent = Pick<Axis, 'size' | 'resized' | 'scale'>;

interface Sampling {
  readonly transform: keyof typeof TRANSFORMS;
  readonly nearest: (coordinate: number, axis: Axis) => number;
}

/** Exporters write an input that does not apply as an empty tensor. */
function floatsInput(node: SourceNode, index: number, role: string): number[] {
  return node.hasInput(index) ? Array.from(node.constantInput(index, role).data) : [];
}

function choiceOf<Key extends string>(attributes: Attributes, name: string, table: Record<Key, unknown>): Key {
  return attributes.choice(name, Object.keys(table) as Key[]);
}

/** The forms that name no coordinate mode. They round down to enlarge and up to shrink. */
function upsample(node: SourceNode, scales: readonly number[]): Value {
  const axes = byScales(node.input(0).shape, scales).map((extent) => ({ ...extent, start: 0, end: 1 }));
  return sample(node, axes, {
    transform: 'asymmetric',
    nearest: (x, { scale }) => (scale < 1 ? Math.ceil(x) : Math.floor(x)),
  });
}

function resize(node: SourceNode): Value {
  const { attributes } = node;
  const { shape } = node.input(0);
  const listed = attributes.ints('axes', [...shape.keys()]).map((axis) => resolveAxis(axis, shape));
  const sizes = listed.map((axis) => shape[axis]);
  const wanted = node.hasInput(3) ? node.integersInput(3, 'size list') : [];
  const extents =
    wanted.length > 0 ? bySizes(attributes, sizes, wanted) : byScales(sizes, floatsInput(node, 2, 'scale list'));
  const transform = choiceOf(attributes, 'coordinate_transformation_mode', TRANSFORMS);
  if (transform === 'align_corners' && extents.some(isFractional)) {
    throw new QcError(
      'it aligns corners at a scale that gives no whole size, on which runtimes disagree. ' +
        'Export the model with an output size in place of the scale.',
    );
  }
  const region = transform === 'tf_crop_and_resize' ? floatsInput(node, 1, 'region') : [];
  if (!region.every(Number.isFinite)) throw new QcError('its region must be finite');
  const axes = shape.map((size, axis) => {
    const i = listed.indexOf(axis);
    if (i < 0) return { size, resized: size, scale: 1, start: 0, end: 1 };
    return { ...extents[i], start: region[i] ?? 0, end: region[listed.length + i] ?? 1 };
  });
  return sample(node, axes, { transform, nearest: NEAREST[choiceOf(attributes, 'nearest_mode', NEAREST)] });
}

function isFractional({ size, resized, scale }: Extent): boolean {
  return Math.abs(size * scale - resized) > resized * 1e-6;
}

function byScales(sizes: readonly number[], scales: readonly number[]): Extent[] {
  if (scales.length !== sizes.length) throw new QcError(`it has ${scales.length} scales for ${sizes.length} axes`);
  return sizes.map((size, i) => ({ size, resized: Math.floor(Math.fround(size * scales[i])), scale: scales[i] }));
}

function bySizes(attributes: Attributes, sizes: readonly number[], wanted: readonly number[]): Extent[] {
  if (wanted.length !== sizes.length) throw new QcError(`it has ${wanted.length} sizes for ${sizes.length} axes`);
  const ratios = sizes.map((size, i) => wanted[i] / size);
  const policy = attributes.choice('keep_aspect_ratio_policy', ['stretch', 'not_larger', 'not_smaller']);
  if (policy === 'stretch') return sizes.map((size, i) => ({ size, resized: wanted[i], scale: ratios[i] }));
  const scale = policy === 'not_larger' ? Math.min(...ratios) : Math.max(...ratios);
  return sizes.map((size) => ({ size, resized: Math.round(size * scale), scale }));
}

function readFilter(attributes: Attributes): Filter | undefined {
  const mode = attributes.choice('mode', ['nearest', 'linear', 'bilinear', 'cubic']);
  if (mode === 'nearest') return undefined;
  const edges = { antialias: attributes.flag('antialias'), excludeOutside: attributes.flag('exclude_outside') };
  if (mode !== 'cubic') return { radius: 1, weightAt: triangle, ...edges };
  return { radius: 2, weightAt: cubic(attributes.float('cubic_coeff_a', -0.75)), ...edges };
}

function sample(node: SourceNode, axes: readonly Axis[], { transform, nearest }: Sampling): Value {
  const x = node.input(0);
  checkShape(axes.map(({ resized }) => resized));
  if (axes.some(({ size, resized }) => size < 1 || resized < 1)) throw new QcError('its input or its result is empty');
  const long = axes.find(({ resized }) => resized > LONGEST_AXIS);
  if (long) throw new QcError(`a result of ${long.resized} along one axis exceeds the limit of ${LONGEST_AXIS}`);
  const coordinates = axes.map((axis) =>
    Array.from({ length: axis.resized }, (_, at) => TRANSFORMS[transform](at, axis)),
  );
  const filter = readFilter(node.attributes);
  const fill = node.attributes.float('extrapolation_value', 0);
  const isCropped = (coordinate: number, axis: number): boolean =>
    transform === 'tf_crop_and_resize' &&
    (Math.fround(coordinate) < 0 || Math.fround(coordinate) > axes[axis].size - 1);
  const select = (from: Value, position: (coordinate: number, axis: number, at: number) => number): Value => {
    const indices = coordinates.map((along, axis) =>
      Int32Array.from(along, (coordinate, at) => (isCropped(coordinate, axis) ? -1 : position(coordinate, axis, at))),
    );
    return node.emit({ kind: 'select', indices, fill }, from);
  };
  // Runtimes hold coordinates in float32, where a tie stays a tie.
  if (!filter) return select(x, (c, axis) => clamp(nearest(Math.fround(c), axes[axis]), 0, axes[axis].size - 1));

  if (!isFloat(x.type)) throw new QcError(`it interpolates ${x.type} codes. Put a DequantizeLinear before it.`);
  const taps = coordinates.map((along, axis) => {
    const unchanged = along.length === axes[axis].size && along.every((coordinate, at) => coordinate === at);
    return unchanged ? undefined : along.map((coordinate) => filterTaps(coordinate, axes[axis], filter));
  });
  const resized = interpolate(node, x, taps);
  const crops = coordinates.some((along, axis) => along.some((coordinate) => isCropped(coordinate, axis)));
  return crops ? select(resized, (_coordinate, _axis, at) => at) : resized;
}
