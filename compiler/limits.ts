/** What a model may ask of the host. Each limit is far above what a microcontroller holds; docs/models.md lists them. */
import { QcError } from './errors.ts';
import type { TensorType } from './graph/infer.ts';
import type { Operation } from './graph/operations.ts';
import { elementCount, type Shape } from './graph/tensor.ts';

export const LIMITS = {
  fileBytes: 2 ** 28,
  nodes: 50_000,
  /** Protobuf messages of any kind: nodes, attributes, tensors, dimensions. */
  records: 2_000_000,
  rank: 16,
  tensorElements: 2 ** 26,
  activationElements: 2 ** 24,
  /** Lowering keeps an index map for each value, so this bounds its time. */
  totalActivationElements: 2 ** 28,
  /** Stored or folded. */
  totalConstantElements: 2 ** 29,
  /** Multiply-adds and window cells, in nodes whose inputs are all constant. */
  foldingSteps: 2 ** 30,
  /** The same, in one inference. */
  inferenceSteps: 2 ** 36,
  /** A C file must fit in one string. */
  tableEntries: 2 ** 26,
} as const;

type Limit = keyof typeof LIMITS;

const UNITS: Readonly<Record<Limit, string>> = {
  fileBytes: 'bytes a model file',
  nodes: 'nodes a model',
  records: 'attributes, tensors and other records a model',
  rank: 'axes a tensor',
  tensorElements: 'elements a tensor',
  activationElements: 'elements an activation',
  totalActivationElements: 'activation elements in all',
  totalConstantElements: 'constant elements in all',
  foldingSteps: 'operations on constants',
  inferenceSteps: 'operations an inference',
  tableEntries: 'weights and other table entries',
};

export function checkLimit(limit: Limit, amount: number, subject: string): void {
  if (amount <= LIMITS[limit]) return;
  throw new QcError(
    `${subject} exceeds the limit of ${LIMITS[limit]} ${UNITS[limit]}. ` +
      'Check the shapes, or export a smaller network: qc compiles for microcontrollers.',
  );
}

/** Running totals for one model. Work is charged before it is done. */
export class Budget {
  readonly #spent = new Map<Limit, number>();

  chargeConstant(shape: Shape): void {
    this.#charge('totalConstantElements', elementCount(shape));
  }

  chargeActivation(shape: Shape): void {
    checkLimit('activationElements', elementCount(shape), `a size of ${elementCount(shape)}`);
    this.#charge('totalActivationElements', elementCount(shape));
  }

  chargeNode(op: Operation, inputs: readonly TensorType[], output: Shape, folds: boolean): void {
    if (!folds) this.chargeActivation(output);
    // A reshaped constant shares its data.
    else if (op.kind !== 'reshape') this.chargeConstant(output);
    this.#charge(folds ? 'foldingSteps' : 'inferenceSteps', elementCount(output) * stepsPerElement(op, inputs));
  }

  #charge(limit: Limit, amount: number): void {
    const total = (this.#spent.get(limit) ?? 0) + amount;
    checkLimit(limit, total, 'here the model');
    this.#spent.set(limit, total);
  }
}

function stepsPerElement(op: Operation, inputs: readonly TensorType[]): number {
  if (op.kind === 'conv') return elementCount(inputs[1].shape.slice(1));
  if (op.kind === 'matmul') return inputs[0].shape.at(-1) ?? 1;
  if (op.kind === 'threshold') return op.thresholds.shape[1];
  return op.kind === 'pool' ? elementCount(op.kernel) : 0;
}
