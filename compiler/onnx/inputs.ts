import { QcError } from '../errors.ts';
import { quoted } from '../text.ts';
import { dataTypeOfCode } from './data-types.ts';
import { about, checkShape } from './refusal.ts';
import type { onnx } from './schema.ts';
import type { Scope } from './scope.ts';

type Dimension = onnx.TensorShapeProto.IDimension;

const FIX_THE_SHAPE = 'Memory is planned at compile time, so export the model with a fixed size there.';

/** Defines the model's inputs. Older files list their initializers among them. */
export function importInputs(listed: readonly onnx.IValueInfoProto[], scope: Scope): void {
  for (const input of listed) {
    const name = input.name ?? '';
    if (scope.isInitializer(name)) continue;
    about(`input ${quoted(name)}`, () => {
      const declared = input.type?.tensorType;
      if (!declared) throw new QcError('it is not a tensor. Export the model with plain tensors as inputs.');
      if (!declared.shape) throw new QcError(`it has no shape. ${FIX_THE_SHAPE}`);
      const dataType = dataTypeOfCode(declared.elemType ?? 0);
      const shape = staticShape(declared.shape.dim ?? []);
      scope.define(name, scope.declare(scope.builder.input(name, dataType.type, shape), dataType));
    });
  }
}

/** An open first axis is the batch, and becomes 1. */
function staticShape(dimensions: readonly Dimension[]): number[] {
  const open = dimensions.flatMap((dimension, axis) =>
    axis > 0 && isOpen(dimension) ? describe(dimension, axis) : [],
  );
  if (open.length > 0) throw new QcError(`${open.join(' and ')}. ${FIX_THE_SHAPE}`);
  const shape = dimensions.map((dimension) => (isOpen(dimension) ? 1 : Number(dimension.dimValue)));
  checkShape(shape);
  return shape;
}

/** Exporters write an open size as a name, as nothing, as 0 or as -1. */
function isOpen({ dimValue }: Dimension): boolean {
  return Number(dimValue) <= 0;
}

function describe({ dimParam }: Dimension, axis: number): string {
  return dimParam ? `axis ${axis} has the symbolic size ${quoted(dimParam)}` : `axis ${axis} has no size`;
}
