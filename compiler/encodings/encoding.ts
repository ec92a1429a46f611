/** How a layer's weights can be stored. All are lossless, and found from the weights' values. */
export const ENCODINGS = ['plain', 'dense', 'bases', 'codebook', 'sparse'] as const;

/** `plain` is whole bytes or words; `dense` is evenly spaced levels at their real width. */
export type Encoding = (typeof ENCODINGS)[number];

/** Remembers an analysis for as long as its subject lives, since every kernel asks for it. */
export function remembered<Subject extends object, Result>(
  analyse: (subject: Subject) => Result,
): (subject: Subject) => Result {
  const results = new WeakMap<Subject, { result: Result }>();
  return (subject) => {
    const known = results.get(subject) ?? { result: analyse(subject) };
    results.set(subject, known);
    return known.result;
  };
}
