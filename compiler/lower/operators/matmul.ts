import { elementCount, formatShape, type Shape, type Tensor } from '../../graph/tensor.ts';
import { layoutOf, rowMajor } from '../arrange.ts';
import type { Lowering } from '../context.ts';
import { identityMap, invert, withAxisLast } from '../layout.ts';
import { linearize } from '../linear.ts';
import type { View } from '../view.ts';
import { inputOfSum, lowerWeightedSum } from './weighted-sum.ts';
import { pointwiseAxis } from './window.ts';

/** Each vector along the view's summed axis is a pixel of a 1x1 convolution. `weightsFirst` tells `W x` from `x W`. */
export function lowerMatMul(cx: Lowering, view: View, matrix: Tensor, weightsFirst: boolean, shape: Shape): View {
  if (elementCount(matrix.shape.slice(0, -2)) > 1) {
    cx.refuse(`has a batch of weight matrices (${formatShape(matrix.shape)}). Write it as a grouped 1x1 Conv.`);
  }
  const rank = view.shape.length;
  const summedAxis = weightsFirst && rank > 1 ? rank - 2 : rank - 1;
  const inputChannels = view.shape[summedAxis];
  const outputChannels = matrix.data.length / inputChannels;
  const pixels = view.layout.length / inputChannels;

  // A lone vector stays in the order it has, such as a flattened image's, and the weights adapt.
  const linear = linearize(cx, view);
  const ownOrder = pixels === 1 ? invert(linear.layout, linear.source.length) : undefined;
  const order = ownOrder ?? withAxisLast(view.shape, summedAxis);
  const input = inputOfSum(cx, linear, { order, channels: inputChannels }, inputChannels);
  const terms = ownOrder ?? identityMap(inputChannels);
  const [termStride, filterStride] = weightsFirst ? [1, inputChannels] : [outputChannels, 1];
  const weights = new Float64Array(matrix.data.length);
  for (let filter = 0; filter < outputChannels; filter++) {
    for (let i = 0; i < inputChannels; i++) {
      weights[filter * inputChannels + i] = matrix.data[filter * filterStride + terms[i] * termStride];
    }
  }

  const window = { rows: pointwiseAxis(pixels), columns: pointwiseAxis(1) };
  const sum = lowerWeightedSum(cx, input, {
    ...window,
    inputChannels,
    outputChannels,
    groups: 1,
    padValue: 0,
    weights,
  });
  const filtersAreRows = weightsFirst && rank > 1 && matrix.shape.length > 1;
  const stored = filtersAreRows ? { order: withAxisLast(shape, shape.length - 2) } : rowMajor(shape);
  return { ...sum, shape, layout: layoutOf(stored) };
}
