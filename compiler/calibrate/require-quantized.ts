import { QcError } from '../errors.ts';
import { weightsOf } from '../graph/filters.ts';
import type { Graph } from '../graph/graph.ts';
import { isFloat } from '../graph/tensor.ts';
import { roundsByItself } from './sites.ts';
import { isQuantized } from './weights.ts';

const REMEDY =
  'Add --calibrate DATA, where DATA holds some typical inputs (such as --calibrate samples.npy), and qc will ' +
  'quantize it to int8. For other widths, run qc quantize first.';

/** The one refusal that needs no change to the model. */
export class NeedsCalibration extends QcError {}

/** Refuses a model that has weighted layers but not one quantizer on an activation. */
export function requireQuantized(graph: Graph): void {
  const weights = graph.nodes.flatMap(weightsOf);
  if (weights.length === 0 || graph.nodes.some(roundsByItself)) return;
  const hasIntegerWeights = weights.map((filters) => isQuantized(filters));
  if (graph.inputs.every(({ type }) => !isFloat(type)) && !hasIntegerWeights.includes(false)) return;
  // A filter of one weight lies on a grid whatever its value.
  const isWeightsOnly = weights.some(({ tensor, filters }, i) => hasIntegerWeights[i] && tensor.data.length > filters);
  throw new NeedsCalibration(
    isWeightsOnly
      ? `Only this model's weights are quantized; its activations are float. ${REMEDY}`
      : `This is a float model: its activations are not quantized. ${REMEDY}`,
  );
}
