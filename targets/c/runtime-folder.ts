import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invariant } from '../../compiler/errors.ts';

/** The path of an entry of runtime/. The sources and dist/ lie at different depths below the package's root. */
export function runtimePath(entry: string): string {
  for (let folder = dirname(fileURLToPath(import.meta.url)); ; folder = dirname(folder)) {
    const candidate = join(folder, 'runtime', entry);
    if (existsSync(candidate)) return candidate;
    invariant(folder !== dirname(folder), `runtime/${entry} is missing from the installation`);
  }
}
