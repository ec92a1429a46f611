import { QcError } from '../errors.ts';
import { formatShape, type Shape } from '../graph/tensor.ts';
import { displayName, quoted } from '../text.ts';
import { dataTypeOfCode } from './data-types.ts';
import { type InputShapes, shapesByName } from './input-shapes.ts';
import { about, checkShape } from './refusal.ts';
import type { onnx } from './schema.ts';
import type { Scope } from './scope.ts';

type Dimension = onnx.TensorShapeProto.IDimension;

interface Declaration {
  readonly name: string;
  readonly type: onnx.TypeProto.ITensor | null | undefined;
}

/** Defines the model's inputs. Older files list their initializers among them. */
export function importInputs(listed: readonly onnx.IValueInfoProto[], scope: Scope, shapes?: InputShapes): void {
  const inputs = listed
    .map((input) => ({ name: input.name ?? '', type: input.type?.tensorType }))
    .filter(({ name }) => !scope.isInitializer(name));
  const given = shapesByName(
    shapes,
    inputs.map(({ name }) => name),
  );
  const symbols = bindSymbols(inputs, given);
  for (const { name, type } of inputs) {
    about(`input ${quoted(name)}`, () => {
      if (!type) throw new QcError('it is not a tensor. Export the model with plain tensors as inputs.');
      const dataType = dataTypeOfCode(type.elemType ?? 0);
      const shape = given.get(name) ?? staticShape(dimensionsOf(type), symbols, inputs.length > 1 ? name : undefined);
      checkShape(shape);
      scope.budget.chargeActivation(shape);
      scope.define(name, scope.declare(scope.builder.input(name, dataType.type, shape), dataType));
    });
  }
}

function dimensionsOf(type: Declaration['type']): readonly Dimension[] | undefined {
  return type?.shape ? (type.shape.dim ?? []) : undefined;
}

/** Checks the given shapes against the declared ones. A symbol that one of them fixes holds for the other inputs. */
function bindSymbols(inputs: readonly Declaration[], given: ReadonlyMap<string, Shape>): Map<string, number> {
  const symbols = new Map<string, number>();
  for (const { name, type } of inputs) {
    const [shape, dimensions] = [given.get(name), dimensionsOf(type)];
    if (!shape || !dimensions) continue;
    about(`input ${quoted(name)}`, () => checkFit(shape, dimensions));
    for (const [axis, { dimParam }] of dimensions.entries()) if (dimParam) symbols.set(dimParam, shape[axis]);
  }
  return symbols;
}

function checkFit(shape: Shape, dimensions: readonly Dimension[]): void {
  const misfit = `--input-shape gives ${formatShape(shape)}, but the model declares ${pattern(dimensions)}`;
  if (shape.length !== dimensions.length) throw new QcError(`${misfit}. Give ${dimensions.length} sizes.`);
  const axis = dimensions.findIndex((dimension, i) => !isOpen(dimension) && Number(dimension.dimValue) !== shape[i]);
  if (axis < 0) return;
  throw new QcError(
    `${misfit}, where axis ${axis} is fixed at ${Number(dimensions[axis].dimValue)}. ` +
      'Keep that size, or export the model with another.',
  );
}

/** An open first axis is the batch, and becomes 1. `name` is for messages, where the model has several inputs. */
function staticShape(
  dimensions: readonly Dimension[] | undefined,
  symbols: ReadonlyMap<string, number>,
  name: string | undefined,
): Shape {
  const flag = `--input-shape ${name === undefined ? '' : `${displayName(name)}=`}`;
  if (!dimensions) throw new QcError(`it has no shape. Give one, as in ${flag}1x40x98.`);
  const sizes = dimensions.map((dimension, axis) => {
    if (!isOpen(dimension)) return Number(dimension.dimValue);
    return symbols.get(dimension.dimParam ?? '') ?? (axis === 0 ? 1 : undefined);
  });
  const shape = sizes.filter((size) => size !== undefined);
  if (shape.length === sizes.length) return shape;
  const open = dimensions.flatMap((dimension, axis) => (sizes[axis] === undefined ? describe(dimension, axis) : []));
  throw new QcError(
    `${open.join(' and ')}. Memory is planned at compile time, so give ` +
      `${flag}${sizes.map((size) => size ?? 'N').join('x')} with a number for N, or export the model with a fixed size.`,
  );
}

/** Exporters write an open size as a name, as nothing, as 0 or as -1. */
function isOpen({ dimValue }: Dimension): boolean {
  return Number(dimValue) <= 0;
}

function pattern(dimensions: readonly Dimension[]): string {
  return dimensions.map((dimension) => (isOpen(dimension) ? '?' : Number(dimension.dimValue))).join('x') || 'a scalar';
}

function describe({ dimParam }: Dimension, axis: number): string {
  return dimParam ? `axis ${axis} has the symbolic size ${quoted(dimParam)}` : `axis ${axis} has no size`;
}
