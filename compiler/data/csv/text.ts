/** Text in the encodings that spreadsheets and shells write. */
import { isUtf8 } from 'node:buffer';

const SNIFF_BYTES = 512;

/** Leaves out white space, and the end-of-file mark of DOS. */
const CONTROL = /[^\P{Cc}\s\x80-\x9f]/u;
const DOS_END = String.fromCharCode(0x1a);

export function isText(bytes: Uint8Array): boolean {
  return bytes.length > 0 && !CONTROL.test(decodeText(bytes.subarray(0, SNIFF_BYTES)));
}

/** A legacy code page is read as Latin-1, which can misspell a name but never changes a number. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = utf16Order(bytes) ?? (isUtf8(bytes) ? 'utf-8' : 'latin1');
  return new TextDecoder(encoding).decode(bytes).replaceAll('\ufeff', '').replace(DOS_END, '');
}

function utf16Order([first, second]: Uint8Array): string | undefined {
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) return 'utf-16be';
  return undefined;
}
