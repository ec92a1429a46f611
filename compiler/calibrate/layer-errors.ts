/** Where a calibrated graph strays from its source. */
import { evaluateGraph } from '../graph/evaluate/index.ts';
import { weightsOf } from '../graph/filters.ts';
import type { Node, Value } from '../graph/graph.ts';
import { GraphIndex } from '../graph/rewrite.ts';
import type { Range, Tensor } from '../graph/tensor.ts';
import type { Grid } from './grid.ts';
import type { Calibration } from './index.ts';
import type { Samples } from './samples.ts';
import { computesOnCodes, roundsByItself } from './sites.ts';

export interface LayerError {
  readonly name: string;
  readonly operator: string;
  /** `kept` where the model had quantized them already; null for a layer without weights. */
  readonly weights: 'rounded' | 'kept' | null;
  /** Of the quantizer added after the layer, if any. */
  readonly activation: (Range & { readonly bits: number }) | null;
  /** Of the layer's result against the source model's, so it includes the error of all earlier layers. */
  readonly relativeError: number;
}

/** The `relativeError` of data/metrics.ts, over values that arrive in parts. */
export class ErrorMeter {
  private count = 0;
  private mean = 0;
  private spread = 0;
  private error = 0;

  add(actual: Tensor, expected: Tensor): void {
    for (let i = 0; i < expected.data.length; i++) {
      const value = expected.data[i];
      const deviation = value - this.mean;
      this.mean += deviation / ++this.count;
      this.spread += deviation * (value - this.mean);
      this.error += (actual.data[i] - value) ** 2;
    }
  }

  get relativeError(): number {
    return this.error === 0 ? 0 : Math.sqrt(this.error / this.spread);
  }
}

export function layerErrors(calibration: Calibration, samples: Samples): LayerError[] {
  const { source, graph, counterparts, grids, roundedLayers } = calibration;
  const index = new GraphIndex(source);
  const rows = [
    ...source.inputs.map((input) => ({ name: input.name, operator: 'Input', weights: null, start: input })),
    ...source.nodes.filter(computesOnCodes).map((node) => ({
      ...node.origin,
      weights: fateOfWeights(node, roundedLayers),
      start: node.output,
    })),
  ].map(({ start, ...row }) => ({ ...row, end: endOfLayer(start, index, grids), meter: new ErrorMeter() }));

  for (const sample of samples) {
    const results = new Map<Value | undefined, Tensor>();
    for (const model of [source, graph]) evaluateGraph(model, sample, (value, result) => results.set(value, result));
    for (const { end, meter } of rows) {
      const [actual, expected] = [results.get(counterparts.get(end)), results.get(end)];
      if (actual && expected) meter.add(actual, expected);
    }
  }
  return rows.map(({ end, meter, ...row }) => {
    const grid = grids.get(end);
    return { ...row, activation: grid ? describe(grid) : null, relativeError: meter.relativeError };
  });
}

function fateOfWeights(node: Node, roundedLayers: ReadonlySet<Node>): LayerError['weights'] {
  if (weightsOf(node).length === 0) return null;
  return roundedLayers.has(node) ? 'rounded' : 'kept';
}

/** Follows the bias and the activation function, up to a quantizer or the next layer. */
function endOfLayer(start: Value, index: GraphIndex, grids: ReadonlyMap<Value, Grid>): Value {
  let value = start;
  while (!grids.has(value)) {
    const [next, ...others] = index.users(value);
    if (!next || others.length > 0 || computesOnCodes(next) || roundsByItself(next)) break;
    value = next.output;
  }
  return value;
}

function describe({ bits, min, max, scale, zeroPoint }: Grid): NonNullable<LayerError['activation']> {
  return { bits, min: (min - zeroPoint) * scale, max: (max - zeroPoint) * scale };
}
