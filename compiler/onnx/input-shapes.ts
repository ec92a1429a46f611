/** The sizes that the user gives to inputs whose model leaves them open. */
import { QcError } from '../errors.ts';
import type { Shape } from '../graph/tensor.ts';
import { quoted } from '../text.ts';

/** Shapes by ONNX input name, or one shape for a model with one input. */
export type InputShapes = Shape | Readonly<Record<string, Shape>>;

/** Adds `1x40x98` or `name=1x40x98` to the shapes given so far. */
export function parseInputShape(text: string, earlier?: InputShapes): InputShapes {
  const split = text.lastIndexOf('=');
  const sizes = text.slice(split + 1).trim();
  if (!/^[1-9]\d*(\s*[x,]\s*[1-9]\d*)*$/i.test(sizes)) {
    throw new QcError('Write sizes of at least 1, as in 1x40x98 or name=1x40x98.');
  }
  const shape = sizes.split(/[x,]/i).map(Number);
  if (earlier && (split < 0 || isShape(earlier))) {
    throw new QcError('With several shapes, name the input of each, as in name=1x40x98.');
  }
  if (split < 0) return shape;
  const name = text.slice(0, split);
  if (earlier && Object.hasOwn(earlier, name)) throw new QcError(`Give ${quoted(name)} only one shape.`);
  return { ...earlier, [name]: shape };
}

export function shapesByName(given: InputShapes | undefined, names: readonly string[]): Map<string, Shape> {
  if (given === undefined || given === null) return new Map();
  const listed = names.map(quoted).join(', ');
  if (isShape(given) && names.length !== 1) {
    throw new QcError(`the model has the inputs ${listed}. Say which is meant, as in --input-shape NAME=1x40x98.`);
  }
  const shapes = new Map(isShape(given) ? [[names[0], given]] : Object.entries(given));
  for (const [name, shape] of shapes) {
    if (!isShape(shape) || !shape.every((size) => Number.isInteger(size) && size >= 1)) {
      throw new QcError('an input shape must be an array of whole numbers of at least 1, such as [1, 40, 98].');
    }
    if (!names.includes(name)) {
      throw new QcError(`--input-shape names ${quoted(name)}, which is no input of the model. Use one of ${listed}.`);
    }
  }
  return shapes;
}

function isShape(shapes: InputShapes): shapes is Shape {
  return Array.isArray(shapes);
}
