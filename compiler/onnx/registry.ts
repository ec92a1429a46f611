/** Every operator that qc imports, by domain, type and opset version. */
import { ACTIVATIONS } from './importers/activations.ts';
import { ARITHMETIC } from './importers/arithmetic.ts';
import { BLOCKS } from './importers/blocks.ts';
import { BRANCHES } from './importers/branches.ts';
import { CASTS } from './importers/casts.ts';
import { COMPILE_TIME } from './importers/compile-time.ts';
import { CONSTANTS } from './importers/constants.ts';
import { CONV_TRANSPOSE } from './importers/conv-transpose.ts';
import { formAt } from './importers/delegate.ts';
import { INDEXING } from './importers/indexing.ts';
import { LAYOUT } from './importers/layout.ts';
import { MATRICES } from './importers/matrices.ts';
import { MICROSOFT } from './importers/microsoft.ts';
import { NORMALIZATION } from './importers/normalization.ts';
import { PADDING } from './importers/padding.ts';
import { QONNX } from './importers/qonnx.ts';
import { QOPERATOR } from './importers/qoperator.ts';
import { QUANTIZERS } from './importers/quantizers.ts';
import { RANKING } from './importers/ranking.ts';
import { RECURRENT } from './importers/recurrent.ts';
import { REDUCTIONS } from './importers/reductions.ts';
import { RESIZE } from './importers/resize/index.ts';
import { SOFTMAX } from './importers/softmax.ts';
import { WINDOWS } from './importers/windows.ts';
import type { Importer, Importers } from './source-node.ts';

export const STANDARD_DOMAIN = 'ai.onnx';
const QONNX_DOMAIN = 'qonnx.custom_op.general';

/** Other domains in which exporters have put QONNX's operators. */
const QONNX_ALIASES: ReadonlySet<string> = new Set([
  STANDARD_DOMAIN,
  'qonnx.custom_ops.general',
  'onnx.brevitas',
  'finn.custom_op.general',
  'finn',
]);

const DOMAINS: ReadonlyMap<string, Importers> = new Map([
  [
    STANDARD_DOMAIN,
    {
      ...ACTIVATIONS,
      ...ARITHMETIC,
      ...BLOCKS,
      ...BRANCHES,
      ...CASTS,
      ...COMPILE_TIME,
      ...NORMALIZATION,
      ...PADDING,
      ...REDUCTIONS,
      ...RESIZE,
      ...CONSTANTS,
      ...CONV_TRANSPOSE,
      ...INDEXING,
      ...LAYOUT,
      ...MATRICES,
      ...QOPERATOR,
      ...QUANTIZERS,
      ...RANKING,
      ...RECURRENT,
      ...SOFTMAX,
      ...WINDOWS,
    },
  ],
  ['com.microsoft', MICROSOFT],
  [QONNX_DOMAIN, QONNX],
]);

export function canonicalDomain(domain: string | null | undefined): string {
  return domain || STANDARD_DOMAIN;
}

/** The importer for the newest form of the operator that `opset` includes. */
export function findImporter(domain: string, operator: string, opset: number): Importer | undefined {
  const importers = QONNX_ALIASES.has(domain) && Object.hasOwn(QONNX, operator) ? QONNX : DOMAINS.get(domain);
  if (!importers || !Object.hasOwn(importers, operator)) return undefined;
  return formAt(importers[operator], opset);
}

export function supportedOperators(): { domain: string; operator: string }[] {
  return [...DOMAINS].flatMap(([domain, importers]) =>
    Object.keys(importers).map((operator) => ({ domain, operator })),
  );
}
