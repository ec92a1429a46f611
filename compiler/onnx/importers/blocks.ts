/** Operators that cut a tensor into blocks, or repeat it. */
import { QcError } from '../../errors.ts';
import { broadcastShapes } from '../../graph/broadcast.ts';
import type { Value } from '../../graph/graph.ts';
import { formatShape, type Shape, sameShape } from '../../graph/tensor.ts';
import { checkShape } from '../refusal.ts';
import { type Importers, resolveAxis, type SourceNode } from '../source-node.ts';

export const BLOCKS: Importers = {
  DepthToSpace: depthToSpace,
  Expand: expand,
  SpaceToDepth: spaceToDepth,
  Split: split,
  Tile: { 6: tile },
};

function split(node: SourceNode): Value[] {
  const x = node.input(0);
  const axis = resolveAxis(node.attributes.int('axis', 0), x.shape);
  const size = x.shape[axis];
  const stated = node.hasInput(1) ? node.integersInput(1, 'size list') : node.attributes.ints('split', []);
  const sizes = stated.length > 0 ? stated : evenParts(size, node.outputCount);
  if (sizes.length !== node.outputCount)
    throw new QcError(`it has ${sizes.length} sizes for ${node.outputCount} outputs`);
  if (sizes.some((part) => part < 0) || sizes.reduce((sum, part) => sum + part, 0) !== size) {
    throw new QcError(`parts of ${sizes.join(', ')} do not make up an axis of ${size} elements`);
  }
  let next = 0;
  return sizes.map((length) =>
    node.pick(
      x,
      axis,
      Int32Array.from({ length }, () => next++),
    ),
  );
}

/** The last part is shorter where the size does not divide. */
function evenParts(size: number, count: number): number[] {
  const part = Math.ceil(size / count);
  return Array.from({ length: count }, (_, i) => (i < count - 1 ? part : size - i * part));
}

function depthToSpace(node: SourceNode): Value {
  const block = blockSize(node);
  const [batch, depth, height, width] = node.input(0).shape;
  const channels = depth / block ** 2;
  if (!Number.isInteger(channels)) throw new QcError(`${depth} channels do not divide into ${block}x${block} blocks`);
  const shape = [batch, channels, height * block, width * block];
  return node.attributes.choice('mode', ['DCR', 'CRD']) === 'DCR'
    ? shuffle(node, [batch, block, block, channels, height, width], [0, 3, 4, 1, 5, 2], shape)
    : shuffle(node, [batch, channels, block, block, height, width], [0, 1, 4, 2, 5, 3], shape);
}

function spaceToDepth(node: SourceNode): Value {
  const block = blockSize(node);
  const [batch, channels, height, width] = node.input(0).shape;
  if (height % block !== 0 || width % block !== 0) {
    throw new QcError(`an image of ${height}x${width} does not divide into ${block}x${block} blocks`);
  }
  const [rows, columns] = [height / block, width / block];
  const shape = [batch, channels * block ** 2, rows, columns];
  return shuffle(node, [batch, channels, rows, block, columns, block], [0, 3, 5, 1, 2, 4], shape);
}

function blockSize(node: SourceNode): number {
  const { shape } = node.input(0);
  if (shape.length !== 4) throw new QcError(`its input has shape ${formatShape(shape)}, but needs 4 axes`);
  const block = node.attributes.int('blocksize');
  if (block < 1) throw new QcError(`its blocksize is ${block}, but must be at least 1`);
  return block;
}

function shuffle(node: SourceNode, blocks: Shape, permutation: readonly number[], shape: Shape): Value {
  return node.reshape(node.emit({ kind: 'transpose', permutation }, node.reshape(node.input(0), blocks)), shape);
}

function expand(node: SourceNode): Value {
  const x = node.input(0);
  const shape = broadcastShapes(x.shape, node.integersInput(1, 'shape'));
  const added = shape.slice(x.shape.length).map(() => 1);
  return repeat(node, node.reshape(x, [...added, ...x.shape]), shape);
}

function tile(node: SourceNode): Value {
  const x = node.input(0);
  const counts = node.integersInput(1, 'repeat list');
  if (counts.length !== x.shape.length) throw new QcError(`it has ${counts.length} repeats for ${x.shape.length} axes`);
  const shape = x.shape.map((size, axis) => size * counts[axis]);
  return repeat(node, x, shape);
}

function repeat(node: SourceNode, x: Value, shape: Shape): Value {
  checkShape(shape);
  if (sameShape(x.shape, shape)) return x;
  const indices = shape.map((size, axis) => new Int32Array(size).map((_, at) => at % x.shape[axis]));
  return node.emit({ kind: 'select', indices, fill: 0 }, x);
}
