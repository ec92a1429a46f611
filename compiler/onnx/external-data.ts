/** Tensor data in side files. The model names the file, so it is never trusted to stay in its folder. */
import { closeSync, openSync, readSync, realpathSync, statSync } from 'node:fs';
import { isAbsolute, join, relative, win32 } from 'node:path';
import { fileFailure } from '../data/read-file.ts';
import { QcError } from '../errors.ts';
import { displayName, quoted } from '../text.ts';
import type { onnx } from './schema.ts';

const KEEP_TOGETHER = 'Keep the data file beside the model, or export the model as one file.';

export function readExternalData(tensor: onnx.ITensorProto, length: number, folder: string | undefined): Uint8Array {
  const entries = new Map(tensor.externalData?.map(({ key, value }) => [key, value ?? '']));
  const location = entries.get('location');
  if (!location) throw new QcError('its external data has no location');
  const file = `external data file ${quoted(location)}`;
  const offset = Number(entries.get('offset') ?? 0);
  if (!Number.isSafeInteger(offset) || offset < 0) throw new QcError(`its offset into ${file} is not valid`);
  const declared = Number(entries.get('length') ?? length);
  if (declared !== length) throw new QcError(`it needs ${length} bytes, but claims ${declared} of ${file}`);
  if (folder === undefined) {
    throw new QcError(`it is stored in ${file}. Load the model by its path, or give externalDataFolder.`);
  }
  try {
    return readRange(confine(location, folder, file), offset, length, file);
  } catch (error) {
    if (error instanceof QcError) throw error;
    throw new QcError(`cannot read ${file}: ${displayName(fileFailure(error))}. ${KEEP_TOGETHER}`);
  }
}

/** The text is checked before the disk is touched, and the real path afterwards, which catches symbolic links. */
function confine(location: string, folder: string, file: string): string {
  if (!escapes(location)) {
    const path = realpathSync(join(folder, location));
    if (!escapes(relative(realpathSync(folder), path))) return path;
  }
  throw new QcError(`${file} lies outside the model's folder. ${KEEP_TOGETHER}`);
}

function escapes(path: string): boolean {
  return isAbsolute(path) || win32.isAbsolute(path) || path.split(/[\\/]/).includes('..');
}

function readRange(path: string, offset: number, length: number, file: string): Uint8Array {
  const stats = statSync(path);
  if (!stats.isFile()) throw new QcError(`${file} is not a regular file. ${KEEP_TOGETHER}`);
  if (offset + length > stats.size) {
    throw new QcError(`${file} has ${stats.size} bytes, but ${offset + length} are needed. Copy or download it again.`);
  }
  const bytes = new Uint8Array(length);
  const descriptor = openSync(path, 'r');
  try {
    if (readSync(descriptor, bytes, 0, length, offset) < length) throw new QcError(`${file} changed while it was read`);
  } finally {
    closeSync(descriptor);
  }
  return bytes;
}
