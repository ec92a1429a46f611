import { gridOfWeights } from '../../../compiler/encodings/grid.ts';
import { ELEMENT_TYPES } from '../../../compiler/graph/tensor.ts';
import { contains } from '../../../compiler/program/arithmetic.ts';
import type { ConvLayer } from '../../../compiler/program/program.ts';
import { maskCodec } from '../sparse/mask-codec.ts';
import { codebookCodec } from './codebook-codec.ts';
import type { Codec, CodecFinder, Layout } from './codec.ts';
import { denseCodec, ternaryCodec } from './grid-codecs.ts';

const FINDERS: readonly CodecFinder[] = [denseCodec, ternaryCodec, codebookCodec, maskCodec];

/** The narrowest element that holds the layer's weights, if a codec can decode to it. */
export function decodedElement({ weights }: ConvLayer): Layout['element'] | undefined {
  const grid = gridOfWeights(weights);
  const range = grid && { min: grid.first, max: grid.first + grid.step * (grid.count - 1) };
  return range && (['int8', 'int16'] as const).find((element) => contains(ELEMENT_TYPES[element], range));
}

/** The codecs that suit a layer; none for ordinary int8 weights. */
export function codecsOf(layer: ConvLayer): Codec[] {
  return decodedElement(layer) ? FINDERS.flatMap((find) => find(layer) ?? []) : [];
}
