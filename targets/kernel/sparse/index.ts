/** Convolutions and dense layers that skip their zero weights. */
import { remembered } from '../../../compiler/encodings/encoding.ts';
import { sparsityOf } from '../../../compiler/encodings/sparse.ts';
import { type IndexedRows, packIndexed } from '../../../compiler/encodings/sparse-index.ts';
import { packMasked } from '../../../compiler/encodings/sparse-mask.ts';
import type { Kernel } from '../../../compiler/plan/target.ts';
import type { ConvLayer, Layer } from '../../../compiler/program/program.ts';
import type { Routine } from '../routine.ts';
import { indexedReader, type RowAssembler } from './indexed.ts';
import { implementSparse } from './layer.ts';
import { maskedReader } from './masked.ts';
import type { PatchLayout } from './patch.ts';

/** Their sums and operands fit the registers of a 32-bit Arm core. */
const PIXELS = 4;

function isIntegerConv(layer: Layer): layer is ConvLayer {
  return layer.kind === 'conv' && layer.accumulator === 'int32' && layer.weights instanceof Int8Array;
}

export function plainLayout({ rows, columns, inputs }: ConvLayer): PatchLayout {
  return { pixels: Math.min(PIXELS, rows.output * columns.output), paired: false, element: inputs[0].type };
}

const indexedRowsOf = remembered(({ weights, outputChannels }: ConvLayer): IndexedRows | undefined => {
  const sparsity = sparsityOf(weights);
  if (!sparsity || 2 * sparsity.nonZeros > sparsity.byteLimit) return undefined;
  const rows = packIndexed([weights], outputChannels);
  return rows.blocks.length <= sparsity.byteLimit ? rows : undefined;
});

/** A target adds the layouts that suit it, and assembly for them. */
export function indexedKernel(
  name: string,
  layoutsOf: (layer: ConvLayer) => readonly PatchLayout[],
  assemble?: RowAssembler,
): Kernel<Routine> {
  return {
    name,
    implement(layer) {
      if (!isIntegerConv(layer)) return [];
      const rows = indexedRowsOf(layer);
      if (!rows) return [];
      return layoutsOf(layer).map((layout) => implementSparse(layer, layout, indexedReader(rows, layout, assemble)));
    },
  };
}

export const sparseIndex = indexedKernel('sparse-index', (layer) => [plainLayout(layer)]);

/** Slower than an index, and offered where it is smaller. */
export const sparseMask: Kernel<Routine> = {
  name: 'sparse-mask',
  implement(layer) {
    if (!isIntegerConv(layer)) return [];
    const sparsity = sparsityOf(layer.weights);
    if (!sparsity) return [];
    const { nonZeros, grid, byteLimit } = sparsity;
    const limit = indexedRowsOf(layer)?.blocks.length ?? byteLimit;
    if ((layer.weights.length + nonZeros * grid.bits) / 8 > limit) return [];
    const layout = plainLayout(layer);
    const reader = maskedReader(packMasked(layer.weights, layer.outputChannels, grid), grid, layout);
    return reader.weights.bytes <= limit ? [implementSparse(layer, layout, reader)] : [];
  },
};
