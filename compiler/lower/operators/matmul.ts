import { broadcastShapes } from '../../graph/broadcast.ts';
import { elementCount, type Shape, type Tensor } from '../../graph/tensor.ts';
import { identityMap } from '../../lists.ts';
import { layoutOf } from '../arrange.ts';
import type { Lowering } from '../context.ts';
import { axisOrder, type IndexMap, invert } from '../layout.ts';
import { linearize } from '../linear.ts';
import type { View } from '../view.ts';
import { broadcastView } from './elementwise.ts';
import { inputOfSum, lowerWeightedSum } from './weighted-sum.ts';
import { pointwiseAxis } from './window.ts';

/**
 * Each vector along the view's summed axis is a pixel of a 1x1 convolution, and each matrix of a batch is a group.
 * `weightsFirst` tells `W x` from `x W`.
 */
export function lowerMatMul(cx: Lowering, view: View, matrix: Tensor, weightsFirst: boolean, shape: Shape): View {
  const lone = weightsFirst ? [...view.shape, 1] : [1, ...view.shape];
  const own = view.shape.length > 1 ? view.shape : lone;
  const matrixBatch = matrix.shape.slice(0, -2);
  const batch = broadcastShapes(own.slice(0, -2), matrixBatch);
  const linear = broadcastView({ ...linearize(cx, view), shape: own }, [...batch, ...own.slice(-2)]);

  const summedAxis = batch.length + (weightsFirst ? 0 : 1);
  const groupAxes = [...batch.keys()].filter((axis) => matrixBatch[axis - batch.length + matrixBatch.length] > 1);
  const channelAxes = [...groupAxes, summedAxis];
  const axes = [...[...linear.shape.keys()].filter((axis) => !channelAxes.includes(axis)), ...channelAxes];
  const groups = elementCount(matrixBatch);
  const depth = linear.shape[summedAxis];
  const filters = matrix.data.length / groups / depth;
  const inputChannels = groups * depth;
  const pixels = linear.layout.length / inputChannels;

  // A lone vector stays in the order it has, such as a flattened image's, and the weights adapt.
  const ownOrder = pixels * groups === 1 ? invert(linear.layout, linear.source.length) : undefined;
  const order = ownOrder ?? axisOrder(linear.shape, axes);
  const reorder = (tensor: Tensor): Float64Array =>
    byFilter(tensor, filters, ownOrder ?? identityMap(depth), weightsFirst);
  const filterAxis = matrix.shape.length > 1 ? matrix.shape.length - (weightsFirst ? 2 : 1) : undefined;
  const sum = lowerWeightedSum(cx, inputOfSum(cx, linear, { order, channels: inputChannels }, depth), {
    rows: pointwiseAxis(pixels),
    columns: pointwiseAxis(1),
    inputChannels,
    outputChannels: groups * filters,
    groups,
    padValue: 0,
    weights: reorder(matrix),
    source: { tensor: matrix, axis: filterAxis, filters, reorder },
  });
  return { ...sum, shape, layout: layoutOf({ order: axisOrder(linear.shape.with(summedAxis, filters), axes) }) };
}

/** The weights of one filter after another, each in the order of `terms`. */
function byFilter({ data }: Tensor, filters: number, terms: IndexMap, filtersAreRows: boolean): Float64Array {
  const depth = terms.length;
  const [termStride, filterStride] = filtersAreRows ? [1, depth] : [filters, 1];
  const weights = new Float64Array(data.length);
  for (let start = 0; start < data.length; start += filters * depth) {
    for (let filter = 0; filter < filters; filter++) {
      for (let i = 0; i < depth; i++) {
        weights[start + filter * depth + i] = data[start + filter * filterStride + terms[i] * termStride];
      }
    }
  }
  return weights;
}
