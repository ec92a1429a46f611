import { inflateSync } from 'node:zlib';
import jpeg from 'jpeg-js';
import { PNG } from 'pngjs';
import { QcError } from '../../errors.ts';
import { damaged } from '../source.ts';
import { imageFormat } from './folder.ts';

export interface Size {
  readonly width: number;
  readonly height: number;
}

export type Rgba = Uint8Array | Uint16Array;

const MAX_MEGAPIXELS = 16;
const PNG_SIGNATURE_BYTES = 8;
/** Length, type and checksum. */
const PNG_CHUNK_OVERHEAD = 12;
const PNG_DEPTH_AT = 24;
const PNG_PASSES = 7;
/** By colour type, which follows the depth. */
const PNG_CHANNELS: Readonly<Record<number, number>> = { 0: 1, 2: 3, 3: 1, 4: 2, 6: 4 };

/** From the header alone, so that a wrong or enormous image is refused before it is decoded. */
export function imageSize(file: Buffer): Size {
  const size = reading(file, (format) =>
    format === 'PNG' ? { width: file.readUInt32BE(16), height: file.readUInt32BE(20) } : jpegSize(file),
  );
  const pixels = size.width * size.height;
  if (pixels > 0 && pixels <= MAX_MEGAPIXELS * 1e6) return size;
  throw new QcError(
    `the image is ${size.width}x${size.height} pixels; qc reads from 1 pixel to ${MAX_MEGAPIXELS} megapixels. Resize it.`,
  );
}

export function decodeImage(file: Buffer, size: Size, withAlpha: boolean): Rgba {
  return reading(file, (format) => {
    const image =
      format === 'PNG'
        ? decodePng(file, size, withAlpha)
        : jpeg.decode(file, { useTArray: true, tolerantDecoding: false, maxResolutionInMP: MAX_MEGAPIXELS });
    if (image.width !== size.width || image.height !== size.height) throw damaged(`${format} image`);
    return image.data;
  });
}

function reading<T>(file: Buffer, read: (format: 'PNG' | 'JPEG') => T): T {
  const format = imageFormat(file);
  if (!format) throw new QcError('it is not a PNG or JPEG image. Convert it, or move it out of the folder.');
  try {
    return read(format);
  } catch {
    throw damaged(`${format} image`);
  }
}

function jpegSize(file: Buffer): Size {
  for (let at = 2; ; ) {
    const marker = file.readUInt8(at + 1);
    const isFrame = marker >> 4 === 0xc && ![0xc4, 0xc8, 0xcc].includes(marker);
    if (isFrame) return { height: file.readUInt16BE(at + 5), width: file.readUInt16BE(at + 7) };
    at += marker === 0xff ? 1 : 2 + file.readUInt16BE(at + 2);
  }
}

function decodePng(file: Buffer, { width, height }: Size, withAlpha: boolean): PNG {
  const chunks = pngChunks(file);
  // pngjs pads short data with zeros, and inflates interlaced images without a bound. Each of the passes adds a
  // filter byte and up to one of padding to a row.
  const packed = chunks.filter((chunk) => chunkType(chunk) === 'IDAT').map((chunk) => chunk.subarray(8, -4));
  const rowBytes = Math.ceil((width * file[PNG_DEPTH_AT] * PNG_CHANNELS[file[PNG_DEPTH_AT + 1]]) / 8);
  const { length } = inflateSync(Buffer.concat(packed), { maxOutputLength: (rowBytes + 2 * PNG_PASSES) * height });
  if (length < (rowBytes + 1) * height) throw damaged('PNG image');
  // pngjs blackens the colour that tRNS makes transparent.
  const kept = chunks.filter((chunk) => withAlpha || chunkType(chunk) !== 'tRNS');
  const options = { checkCRC: true, skipRescale: file[PNG_DEPTH_AT] === 16 };
  return PNG.sync.read(Buffer.concat([file.subarray(0, PNG_SIGNATURE_BYTES), ...kept]), options);
}

function pngChunks(file: Buffer): Buffer[] {
  const chunks: Buffer[] = [];
  for (let at = PNG_SIGNATURE_BYTES; ; ) {
    const chunk = file.subarray(at, at + PNG_CHUNK_OVERHEAD + file.readUInt32BE(at));
    chunks.push(chunk);
    if (chunkType(chunk) === 'IEND') return chunks;
    at += chunk.length;
  }
}

function chunkType(chunk: Buffer): string {
  return chunk.toString('latin1', 4, 8);
}
