/** For operators that wrap a standard one: the same attributes, on other values. */
import { invariant } from '../../errors.ts';
import type { Value } from '../../graph/graph.ts';
import type { Importer, Importers, SourceNode } from '../source-node.ts';

/** The newest form of an operator that `opset` includes. */
export function formAt(forms: Importers[string], opset: number): Importer | undefined {
  if (typeof forms === 'function') return forms;
  return Object.entries(forms).findLast(([since]) => Number(since) <= opset)?.[1];
}

export function delegate(node: SourceNode, forms: Importers[string], inputs: readonly Value[], opset = 13): Value {
  const importer = formAt(forms, opset);
  invariant(importer, `an operator has no form at opset ${opset}`);
  return [importer(node.withInputs(inputs))].flat()[0];
}

/** Applies an operator that wants channels on axis 1 to an image that may have them last. */
export function channelsFirst(node: SourceNode, x: Value, channelsLast: boolean, apply: (x: Value) => Value): Value {
  if (!channelsLast) return apply(x);
  const axes = [...x.shape.keys()];
  const y = apply(node.emit({ kind: 'transpose', permutation: [0, axes.length - 1, ...axes.slice(1, -1)] }, x));
  return node.emit({ kind: 'transpose', permutation: [0, ...axes.slice(2), 1] }, y);
}
