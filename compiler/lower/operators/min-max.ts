/** Min and Max of two activations: they become the two rows of an image, and a pool picks between them. */
import type { Value } from '../../graph/graph.ts';
import { arrangementFor, layoutOf } from '../arrange.ts';
import type { Lowering } from '../context.ts';
import { axisOrder, compose } from '../layout.ts';
import { scaled } from '../steps.ts';
import { type View, withSteps } from '../view.ts';
import { broadcastView } from './elementwise.ts';
import { lowerConcat } from './movement.ts';
import { ownArrangement } from './operands.ts';
import { lowerPool } from './pool.ts';

const OVER_BOTH_ROWS = {
  kind: 'pool',
  fn: 'max',
  kernel: [2, 1],
  strides: [1, 1],
  dilations: [1, 1],
  padsBefore: [0, 0],
  padsAfter: [0, 0],
  ceilMode: false,
  countPadding: false,
} as const;

export function lowerMinMax(cx: Lowering, fn: 'min' | 'max', views: readonly View[], result: Value): View {
  const spread = views.map((view) => broadcastView(view, result.shape));
  const { order, channels } = spread.map(ownArrangement).find((own) => own !== undefined) ?? arrangementFor(cx, result);
  const pixels = order.length / channels;
  const rows = spread.map((view) => ({ ...view, shape: [1, pixels, channels], layout: compose(view.layout, order) }));
  const both = lowerConcat(cx, { kind: 'concat', axis: 0 }, rows, { ...result, shape: [2, pixels, channels] });
  const layout = compose(both.layout, axisOrder(both.shape, [2, 0, 1]));
  const sign = scaled([fn === 'max' ? 1 : -1]);
  const image = withSteps({ ...both, shape: [1, channels, 2, pixels], layout }, sign);
  const picked = lowerPool(cx, OVER_BOTH_ROWS, image, [1, channels, 1, pixels]);
  return withSteps({ ...picked, shape: result.shape, layout: layoutOf({ order }) }, sign);
}
