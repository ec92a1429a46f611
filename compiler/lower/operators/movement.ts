import { evaluate } from '../../graph/evaluate/index.ts';
import type { Value } from '../../graph/graph.ts';
import type { Concat, Movement } from '../../graph/operations.ts';
import { union } from '../../program/arithmetic.ts';
import { arrangementFor, gather, layoutOf } from '../arrange.ts';
import type { Lowering } from '../context.ts';
import { compose, type IndexMap, move, NOWHERE } from '../layout.ts';
import { asLinear, type Linear, linearize, withCodeFor } from '../linear.ts';
import { at, type Periodic, shortestPeriod } from '../periodic.ts';
import { scaled, shifted } from '../steps.ts';
import { regrid, storeFloats, valueRange, widen } from '../store.ts';
import { holdsFloats, type View } from '../view.ts';

export function lowerMovement(cx: Lowering, op: Movement, view: View, result: Value): View {
  const pads = op.kind === 'select' && op.indices.some((along) => along.includes(NOWHERE));
  if (!pads) return { ...view, shape: result.shape, layout: move(view.layout, view.shape, op) };
  const { view: input, code } = withCodeFor(cx, linearize(cx, view), op.fill);
  return assemble(cx, [input], [move(input.layout, input.shape, op)], result, code);
}

export function lowerConcat(cx: Lowering, op: Concat, views: readonly View[], result: Value): View {
  const float = views.some(({ source }) => holdsFloats(source));
  const linear = views.map((view) => linearize(cx, float ? storeFloats(cx, view) : view));
  const inputs = inOneType(cx, linear);
  const layouts = inputs.map((own) => {
    const maps = inputs.map((input) => {
      const data = input === own ? input.layout : new Int32Array(input.layout.length).fill(NOWHERE);
      return { type: 'int32', shape: input.shape, data } as const;
    });
    return Int32Array.from(evaluate(op, maps).data);
  });
  return assemble(cx, inputs, layouts, result);
}

/** An activation has one range for all its elements, so codes of unlike widths move to one grid: else it would mean little. */
function inOneType(cx: Lowering, views: readonly Linear[]): readonly Linear[] {
  const types = new Set(views.map(({ source }) => source.activation.type));
  const scales = new Set(views.flatMap(({ scale }) => scale));
  if (types.size === 1 && (scales.size === 1 || !types.has('int32'))) return views;
  if (scales.size === 1) return views.map((view) => asLinear(widen(cx, view, types.has('int32') ? 'int32' : 'int16')));
  const range = union(views.map(valueRange));
  return views.map((view) => asLinear(widen(cx, regrid(cx, view, range), 'int32')));
}

/** Copies codes as they are. Each keeps its own scale, so only a later epilogue rounds. */
function assemble(
  cx: Lowering,
  inputs: readonly Linear[],
  layouts: readonly IndexMap[],
  result: Value,
  fill?: number,
): View {
  const arrangement = arrangementFor(cx, result);
  const parts = inputs.map(({ source }, index) => ({ source, from: compose(layouts[index], arrangement.order) }));
  const spread = (pick: (input: Linear) => Periodic): Periodic => {
    const values = new Float64Array(arrangement.order.length).fill(Number.NaN);
    parts.forEach(({ from }, index) => {
      from.forEach((stored, position) => {
        if (stored !== NOWHERE) values[position] = at(pick(inputs[index]), stored);
      });
    });
    // Any channel's scale and offset decode the fill; its own channel's keep the period short.
    const byChannel = new Float64Array(arrangement.channels).fill(pick(inputs[0])[0]);
    values.forEach((value, position) => {
      if (!Number.isNaN(value)) byChannel[position % byChannel.length] = value;
    });
    return shortestPeriod(
      values.map((value, position) => (Number.isNaN(value) ? byChannel[position % byChannel.length] : value)),
    );
  };
  return {
    source: gather(cx, parts, arrangement.channels, fill),
    shape: result.shape,
    layout: layoutOf(arrangement),
    steps: [...scaled(spread(({ scale }) => scale)), ...shifted(spread(({ offset }) => offset))],
  };
}
