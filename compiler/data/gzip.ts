import { constants, gunzipSync } from 'node:zlib';
import { QcError } from '../errors.ts';
import { checkSize, damaged } from './source.ts';

/** Enough for any header, and at most 4 MiB once unpacked. */
const PEEK_BYTES = 4096;

export function isGzip(bytes: Uint8Array): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b;
}

/** Unpacks no more than `allowedSize` grants on seeing how the content starts. */
export function gunzip(bytes: Uint8Array, allowedSize: (start: Uint8Array) => number): Uint8Array {
  let allowed = 0;
  try {
    allowed = allowedSize(gunzipSync(bytes.subarray(0, PEEK_BYTES), { finishFlush: constants.Z_SYNC_FLUSH }));
    checkSize(allowed);
    return gunzipSync(bytes, { maxOutputLength: allowed });
  } catch (error) {
    if (error instanceof QcError) throw error;
    if ((error as NodeJS.ErrnoException).code !== 'ERR_BUFFER_TOO_LARGE') throw damaged('gzip file');
    throw new QcError(
      `it unpacks to more than the ${allowed} bytes that its format allows. Save it again, or with fewer samples.`,
    );
  }
}
