import { QcError } from '../../errors.ts';
import { elementCount, type Tensor, tensor, zeros } from '../../graph/tensor.ts';
import { displayName } from '../../text.ts';
import { naming, parseFile } from '../read-file.ts';
import type { PortShape } from '../samples.ts';
import { checkSize, type Source, spreadIndices } from '../source.ts';
import { decodeImage, imageSize, type Rgba, type Size } from './decode.ts';
import type { ImageList } from './folder.ts';
import { requireImageLayout } from './layout.ts';

/** Maps 255 to 65535. */
const BYTE_TO_WORD = 257;

/** With the port's channels or, without a port, in colour if any pixel has some. */
export function readImages({ folder, files: all, classNames }: ImageList, port?: PortShape, limit = Infinity): Source {
  const { size, channels, batch } = parseFile(all[0].path, (file) => plan(imageSize(Buffer.from(file)), port));
  const files = spreadIndices(all.length, limit * batch).map((i) => all[i]);
  naming(folder, () => checkSize(files.length * size.width * size.height * 4));

  const images = files.map(({ path }) =>
    parseFile(path, (bytes) => {
      const file = Buffer.from(bytes);
      const { width, height } = imageSize(file);
      if (width === size.width && height === size.height) return decodeImage(file, size, channels === 4);
      throw new QcError(
        `the image is ${width}x${height} pixels, but ${displayName(all[0].path)} is ${size.width}x${size.height}. ` +
          'Resize them to one size.',
      );
    }),
  );
  const labels = files.map(({ label }) => label);
  return {
    form: 'images',
    arrays: toPlanes(images, size, channels ?? (images.some(hasColour) ? 3 : 1)),
    labels: classNames && tensor('int32', [files.length], labels),
    classNames,
  };
}

function plan(size: Size, port?: PortShape): { size: Size; channels?: number; batch: number } {
  if (!port) return { size, batch: 1 };
  const { shape, channels } = requireImageLayout(port, size.height, size.width);
  return { size, channels, batch: elementCount(port.shape) / elementCount(shape) };
}

function hasColour(rgba: Rgba): boolean {
  for (let at = 0; at < rgba.length; at += 4) if (rgba[at] !== rgba[at + 1] || rgba[at] !== rgba[at + 2]) return true;
  return false;
}

function toPlanes(images: readonly Rgba[], { width, height }: Size, channels: number): Tensor {
  const isDeep = images.some((rgba) => rgba instanceof Uint16Array);
  const planes = zeros(isDeep ? 'uint16' : 'uint8', [images.length, channels, height, width]);
  let next = 0;
  for (const rgba of images) {
    const gain = isDeep && !(rgba instanceof Uint16Array) ? BYTE_TO_WORD : 1;
    for (let channel = 0; channel < channels; channel++) {
      for (let at = 0; at < 4 * width * height; at += 4) {
        planes.data[next++] = gain * (channels === 1 ? luma(rgba, at) : rgba[at + channel]);
      }
    }
  }
  return planes;
}

/** ITU-R BT.601. */
function luma(rgba: Rgba, at: number): number {
  return Math.round(0.299 * rgba[at] + 0.587 * rgba[at + 1] + 0.114 * rgba[at + 2]);
}
