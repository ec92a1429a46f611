import type { Node, Value } from '../../graph/graph.ts';
import type { Recurrent } from '../../graph/operations.ts';
import { GATE_CURVES } from '../../graph/recurrent.ts';
import type { Attributes, Writer } from './writer.ts';

export function writeRecurrent(w: Writer, op: Recurrent, inputs: Node['inputs']): string {
  const [x, ...parameters] = inputs;
  const [steps, batch] = x.shape;
  const units = parameters[1].shape[1];
  const withDirectionAxis = (value: Value): string => w.reshape(w.nameOf(value), [1, ...value.shape]);
  const [weights, recurrence, biases, ...states] = parameters.map(withDirectionAxis);
  const noLengths = '';
  const operands = [w.nameOf(x), weights, recurrence, biases, noLengths, ...states];
  const attributes = { ...attributesOf(op), hidden_size: units };
  const [sequence, hidden, cell] = w.nodeWithOutputs(op.keepsCell ? 3 : 2, op.cell.toUpperCase(), operands, attributes);
  const kept = op.keepsSequence ? w.reshape(sequence, [steps, batch, units]) : hidden;
  return op.keepsCell ? w.node('Concat', [kept, cell], { axis: 0 }) : kept;
}

function attributesOf(op: Recurrent): Attributes {
  // ONNX lists a parameter only for the curves that take it.
  const [alphas, betas] = [op.alphas, op.betas].map((all, parameter) => {
    const floats = op.curves.flatMap((curve, i) => (GATE_CURVES[curve].defaults.length > parameter ? [all[i]] : []));
    return floats.length > 0 ? { floats } : undefined;
  });
  return {
    direction: op.reverse ? 'reverse' : 'forward',
    activations: { strings: op.curves },
    activation_alpha: alphas,
    activation_beta: betas,
    clip: Number.isFinite(op.clip) ? { float: op.clip } : undefined,
    linear_before_reset: op.linearBeforeReset ? 1 : undefined,
    input_forget: op.couplesGates ? 1 : undefined,
  };
}
