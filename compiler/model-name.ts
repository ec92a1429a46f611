/** A model's name becomes file names and the prefix of C identifiers, so it has to be safe as both. */
import { parse } from 'node:path';
import { QcError } from './errors.ts';
import { quoted } from './text.ts';

export const FALLBACK_NAME = 'model';
const MAX_LENGTH = 100;

const KEYWORDS = `alignas alignof and asm auto bool break case catch char class const constexpr continue default delete do
  double else enum explicit export extern false float for friend goto if inline int long main mutable namespace new not
  nullptr operator or private protected public register restrict return short signed sizeof static struct switch template
  this throw true try typedef typename typeof union unsigned using virtual void volatile while xor`;

/** With the output directory on the include path, NAME.h would hide these. */
const HEADERS = `alloca arm_acle arm_mve assert complex ctype endian errno fcntl features fenv inttypes iso646 limits
  locale malloc math memory newlib picolibc pthread sched setjmp signal stdalign stdarg stdatomic stdbit stdbool stdckdint
  stddef stdint stdio stdlib stdnoreturn string strings tgmath threads time uchar unistd wchar wctype`;

/** NAME_t would redefine a type of the C library. */
const TYPES = `blkcnt blksize caddr clock clockid daddr dev div error fpos fsid gid id ino key ldiv lldiv loff max_align
  mbstate mode nlink off pid ptrdiff rsize sig_atomic sigset size ssize stack timer uid useconds wctrans wint`;
const INTEGER_TYPES = /^(u_?)?int(_least|_fast)?(\d+|ptr|max)$|^char\d+$/;

const RESERVED = new Set(`${KEYWORDS} ${HEADERS} ${TYPES}`.split(/\s+/));

/** The stem of the file's name, made safe. */
export function nameFromPath(path: string): string {
  return safeName(parse(path).name);
}

/** A name that the user chose is never changed, as their code depends on it. */
export function checkName(name: string): string {
  if (/^[A-Za-z]\w*$/.test(name) && name.length <= MAX_LENGTH && !isReserved(name)) return name;
  const cause = isReserved(name)
    ? 'C reserves it'
    : `it must be a C identifier of up to ${MAX_LENGTH} characters that starts with a letter`;
  throw new QcError(`The name ${quoted(name)} cannot be used: ${cause}. Try ${quoted(safeName(name))}.`);
}

function safeName(text: string): string {
  const words = text.match(/[A-Za-z0-9]+/g) ?? [FALLBACK_NAME];
  const name = words.join('_');
  return (/^\d/.test(name) || isReserved(name) ? `${FALLBACK_NAME}_${name}` : name).slice(0, MAX_LENGTH);
}

/** Some file systems ignore case, and macros take the name in upper case. */
function isReserved(name: string): boolean {
  return RESERVED.has(name.toLowerCase()) || INTEGER_TYPES.test(name.toLowerCase());
}
