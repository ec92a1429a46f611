import { readFileSync } from 'node:fs';
import { QcError } from '../errors.ts';
import { displayName } from '../text.ts';

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'no such file or folder',
  EACCES: 'permission denied',
  EPERM: 'permission denied',
  EROFS: 'the file system is read-only',
  EISDIR: 'it is a folder, not a file',
  ENOTDIR: 'part of the path is a file, not a folder',
  EEXIST: 'part of the path is a file, not a folder',
  ENOSPC: 'the disk is full',
  ENAMETOOLONG: 'the name is too long',
};

/** Why a file system call failed, in words. */
export function fileFailure(error: unknown): string {
  const { code = '', message } = error as NodeJS.ErrnoException;
  return REASONS[code] ?? message;
}

/** Reads and parses a file, putting its path in front of any refusal. */
export function parseFile<T>(path: string, parse: (bytes: Uint8Array) => T): T {
  const bytes = accessing(path, () => readFileSync(path));
  return naming(path, () => parse(bytes));
}

/** Makes a refusal of a file system call's failure. */
export function accessing<T>(path: string, access: () => T): T {
  try {
    return access();
  } catch (error) {
    throw new QcError(`Cannot read ${displayName(path, Infinity)}: ${fileFailure(error)}.`);
  }
}

export function naming<T>(subject: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw error instanceof QcError ? new QcError(`${displayName(subject)}: ${error.message}`) : error;
  }
}
