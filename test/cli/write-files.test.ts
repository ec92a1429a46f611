import { lstatSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { writeFiles } from '../../api/write-files.ts';
import { scratchFolder } from '../support/cli.ts';

describe('writing output', () => {
  it('replaces its own files and leaves the others', () => {
    const folder = scratchFolder();
    for (const name of ['a.c', 'mine.c']) writeFileSync(join(folder, name), 'old');
    writeFiles([{ path: join(folder, 'a.c'), content: 'new' }]);
    expect(readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'))).toEqual(['new', 'old']);
  });

  it('restores everything when the last file fails', () => {
    const folder = scratchFolder();
    writeFileSync(join(folder, 'a.c'), 'old');
    mkdirSync(join(folder, 'z.c'));
    const files = ['a.c', 'b.c', 'new/deep/c.c', 'z.c'].map((name) => ({ path: join(folder, name), content: 'new' }));
    expect(() => writeFiles(files)).toThrow(/Cannot write .*z\.c: it is a folder/);
    expect(readdirSync(folder)).toEqual(['a.c', 'z.c']);
    expect(readFileSync(join(folder, 'a.c'), 'utf8')).toBe('old');
  });

  it('refuses a folder that is a file', () => {
    const file = join(scratchFolder(), 'file');
    writeFileSync(file, 'old');
    expect(() => writeFiles([{ path: join(file, 'a.c'), content: '' }])).toThrow(/is a file, not a folder/);
  });

  it('writes through a symbolic link', () => {
    const folder = scratchFolder();
    writeFileSync(join(folder, 'real.c'), 'old');
    symlinkSync('real.c', join(folder, 'link.c'));
    writeFiles([{ path: join(folder, 'link.c'), content: 'new' }]);
    expect(lstatSync(join(folder, 'link.c')).isSymbolicLink()).toBe(true);
    expect(readFileSync(join(folder, 'real.c'), 'utf8')).toBe('new');
  });
});
