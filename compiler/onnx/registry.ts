/** Every operator that qc imports, by domain, type and opset version. */
import { ACTIVATIONS } from './importers/activations.ts';
import { ARITHMETIC } from './importers/arithmetic.ts';
import { BLOCKS } from './importers/blocks.ts';
import { CONSTANTS } from './importers/constants.ts';
import { INDEXING } from './importers/indexing.ts';
import { LAYOUT } from './importers/layout.ts';
import { MATRICES } from './importers/matrices.ts';
import { NORMALIZATION } from './importers/normalization.ts';
import { PADDING } from './importers/padding.ts';
import { QUANTIZERS } from './importers/quantizers.ts';
import { REDUCTIONS } from './importers/reductions.ts';
import { RESIZE } from './importers/resize/index.ts';
import { SOFTMAX } from './importers/softmax.ts';
import { WINDOWS } from './importers/windows.ts';
import type { Importer, Importers } from './source-node.ts';

export const STANDARD_DOMAIN = 'ai.onnx';

const DOMAINS: ReadonlyMap<string, Importers> = new Map([
  [
    STANDARD_DOMAIN,
    {
      ...ACTIVATIONS,
      ...ARITHMETIC,
      ...BLOCKS,
      ...NORMALIZATION,
      ...PADDING,
      ...REDUCTIONS,
      ...RESIZE,
      ...CONSTANTS,
      ...INDEXING,
      ...LAYOUT,
      ...MATRICES,
      ...QUANTIZERS,
      ...SOFTMAX,
      ...WINDOWS,
    },
  ],
]);

export function canonicalDomain(domain: string | null | undefined): string {
  return domain || STANDARD_DOMAIN;
}

/** The importer for the newest form of the operator that `opset` includes. */
export function findImporter(domain: string, operator: string, opset: number): Importer | undefined {
  const importers = DOMAINS.get(domain);
  if (!importers || !Object.hasOwn(importers, operator)) return undefined;
  const forms = importers[operator];
  if (typeof forms === 'function') return forms;
  return Object.entries(forms).findLast(([since]) => Number(since) <= opset)?.[1];
}

export function supportedOperators(): { domain: string; operator: string }[] {
  return [...DOMAINS].flatMap(([domain, importers]) =>
    Object.keys(importers).map((operator) => ({ domain, operator })),
  );
}
