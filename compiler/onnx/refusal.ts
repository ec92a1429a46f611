import { QcError } from '../errors.ts';
import { elementCount, formatShape, type Shape } from '../graph/tensor.ts';
import { checkLimit } from '../limits.ts';

const DEFAULT_REMEDY = 'Check the network and export it again.';

/** Names the part of the model that a refusal is about. A bare clause, without a full stop, gets the general remedy. */
export function about<T>(subject: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof QcError)) throw error;
    const remedy = error.message.endsWith('.') ? '' : `. ${DEFAULT_REMEDY}`;
    throw new QcError(`${subject}: ${error.message}${remedy}`);
  }
}

export function checkShape(shape: Shape): void {
  checkLimit('rank', shape.length, `a rank of ${shape.length}`);
  if (!shape.every((size) => Number.isInteger(size) && size >= 0)) {
    throw new QcError(`${formatShape(shape)} is not a valid shape`);
  }
  // Empty axes count as 1, since the other axes of an empty tensor still size index lists.
  checkLimit('tensorElements', elementCount(shape.map((size) => size || 1)), `shape ${formatShape(shape)}`);
}
