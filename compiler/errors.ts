/** Something the user can put right. The message names the cause and the remedy; no stack trace is shown. */
export class QcError extends Error {
  override readonly name: string = 'QcError';
}

/** A broken invariant: a fault of qc's own, whatever the input. */
export class InternalError extends Error {
  override readonly name: string = 'InternalError';
}

export function invariant(condition: unknown, message: string): asserts condition {
  if (!condition) throw new InternalError(message);
}
