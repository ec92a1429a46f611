/** Layers that differ between training and inference. Only inference is imported. */
import { QcError } from '../../errors.ts';
import { broadcastTo } from '../../graph/broadcast.ts';
import type { Value } from '../../graph/graph.ts';
import { elementCount, scalar } from '../../graph/tensor.ts';
import type { Importers, SourceNode } from '../source-node.ts';

export const NORMALIZATION: Importers = {
  BatchNormalization: batchNormalization,
  Dropout: dropout,
};

const IN_TRAINING = 'it is in training mode. Export the model for inference, in PyTorch after model.eval().';

function batchNormalization(node: SourceNode): Value {
  const { attributes } = node;
  if (attributes.flag('training_mode')) throw new QcError(IN_TRAINING);
  const x = node.input(0);
  const parameters = [1, 2, 3, 4].map((index) => node.input(index));
  const op = { kind: 'batch-norm', epsilon: attributes.float('epsilon', 1e-5) } as const;
  if (x.shape.length > 1 && attributes.flag('spatial', true)) return node.emit(op, x, ...parameters);
  // Every element of a sample is then a channel of its own.
  const rows = node.reshape(x, [x.shape[0] ?? 1, elementCount(x.shape.slice(1))]);
  const lists = parameters.map((parameter) => node.reshape(parameter, [elementCount(parameter.shape)]));
  return node.reshape(node.emit(op, rows, ...lists), x.shape);
}

/** The optional second output is the mask, which keeps everything. */
function dropout(node: SourceNode): Value[] {
  if (node.hasInput(2) && node.constantInput(2, 'training mode').data[0]) throw new QcError(IN_TRAINING);
  const x = node.input(0);
  if (node.outputCount < 2) return [x];
  return [x, node.constant(broadcastTo(scalar(1, 'bool'), x.shape))];
}
