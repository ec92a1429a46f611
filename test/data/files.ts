import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchFolder } from '../support/cli.ts';

export function folderOf(files: Record<string, string | Uint8Array>) {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** Without an extension, so that only the content can tell the format. */
export function fileOf(content: string | Uint8Array) {
  return join(folderOf({ data: content }), 'data');
}

export function floatPort(...shape: number[]) {
  return [{ name: 'input', type: 'float32', shape }] as const;
}
