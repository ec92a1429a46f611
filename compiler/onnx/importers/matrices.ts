import { QcError } from '../../errors.ts';
import { broadcastsTo } from '../../graph/broadcast.ts';
import type { Value } from '../../graph/graph.ts';
import { formatShape, scalar } from '../../graph/tensor.ts';
import type { Importers, SourceNode } from '../source-node.ts';

export const MATRICES: Importers = {
  MatMul: (node) => node.emit({ kind: 'matmul' }, node.input(0), node.input(1)),
  Gemm: gemm,
};

function gemm(node: SourceNode): Value {
  const a = matrix(node, 0, 'transA');
  const b = matrix(node, 1, 'transB');
  const product = scaled(node, node.emit({ kind: 'matmul' }, a, b), 'alpha');
  if (!node.hasInput(2)) return product;
  const bias = node.input(2);
  if (!broadcastsTo(bias.shape, product.shape)) {
    throw new QcError(
      `a bias of shape ${formatShape(bias.shape)} does not fit a ${formatShape(product.shape)} product`,
    );
  }
  return node.binary('add', product, scaled(node, bias, 'beta'));
}

function matrix(node: SourceNode, index: number, transposeFlag: string): Value {
  const x = node.input(index);
  if (x.shape.length !== 2) throw new QcError(`input ${index + 1} has shape ${formatShape(x.shape)}, not a matrix's`);
  return node.attributes.flag(transposeFlag) ? node.emit({ kind: 'transpose', permutation: [1, 0] }, x) : x;
}

function scaled(node: SourceNode, x: Value, attribute: string): Value {
  const factor = node.attributes.float(attribute, 1);
  return factor === 1 ? x : node.binary('mul', x, node.constant(scalar(factor)));
}
