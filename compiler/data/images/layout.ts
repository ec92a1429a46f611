import { QcError } from '../../errors.ts';
import { formatShape, rowMajorStrides, type Shape, sameShape, type Tensor, zeros } from '../../graph/tensor.ts';
import { quoted } from '../../text.ts';
import { type PortShape, rowShape } from '../samples.ts';

export interface ImageLayout {
  /** Of one image. */
  readonly shape: Shape;
  readonly channels: number;
  readonly channelsLast: boolean;
}

/** Grey, RGB and RGBA. */
const CHANNEL_COUNTS = [1, 3, 4];

/** How the port takes an image of this size, if it does. A flat port takes grey alone: colour has no agreed order. */
export function imageLayout(port: PortShape, height: number, width: number): ImageLayout | undefined {
  const layouts = CHANNEL_COUNTS.flatMap((channels) => [
    { shape: [channels, height, width], channels, channelsLast: false },
    { shape: [height, width, channels], channels, channelsLast: true },
  ]);
  for (const shape of [[height, width], [height * width]]) layouts.push({ shape, channels: 1, channelsLast: false });
  return layouts.find(({ shape }) => sameShape(shape, rowShape(port)) || sameShape(shape, port.shape));
}

export function requireImageLayout(port: PortShape, height: number, width: number): ImageLayout {
  const layout = imageLayout(port, height, width);
  if (layout) return layout;
  const shape = port.shape.slice(-3);
  const isFirst = CHANNEL_COUNTS.includes(shape[0]);
  const isImage = shape.length === 3 && (isFirst || CHANNEL_COUNTS.includes(shape[2]));
  const [wantedHeight, wantedWidth] = shape.slice(isFirst ? 1 : 0);
  throw new QcError(
    `the image is ${width}x${height} pixels, but the model's ${quoted(port.name)} is ${formatShape(port.shape)}. ` +
      (isImage ? `Resize it to ${wantedWidth}x${wantedHeight} (width x height).` : 'Give an array of that shape.'),
  );
}

/** From NCHW. Grey is repeated in every channel. */
export function arrangeImages(images: Tensor, port: PortShape): Tensor {
  const [count, stored, height, width] = images.shape;
  const { shape, channels, channelsLast } = requireImageLayout(port, height, width);
  if (channels === 1) return { ...images, shape: [count, ...shape] };
  const [imageStride, area] = rowMajorStrides(images.shape);
  const result = zeros(images.type, [count, ...shape]);
  for (let image = 0; image < count; image++) {
    for (let channel = 0; channel < channels; channel++) {
      const from = image * imageStride + (channel % stored) * area;
      const to = image * channels * area + channel * (channelsLast ? 1 : area);
      for (let i = 0; i < area; i++) result.data[to + i * (channelsLast ? channels : 1)] = images.data[from + i];
    }
  }
  return result;
}
