import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { supportedOperators } from '../../compiler/onnx/registry.ts';
import { ROOT } from '../support/shared.ts';

it('lists in the manual exactly the operators that are imported, each once', () => {
  const sections = readFileSync(join(ROOT, 'docs', 'operators.md'), 'utf8').split(/^## /m);
  const documented = sections.flatMap((section) => {
    const [domain, ...lines] = section.split('\n');
    const cells = lines.filter((line) => line.startsWith('| `')).map((line) => line.split('|')[1]);
    return [...cells.join().matchAll(/`(\w+)`/g)].map(([, operator]) => `${domain} ${operator}`);
  });
  const imported = supportedOperators().map(({ domain, operator }) => `${domain} ${operator}`);
  expect(documented.sort()).toEqual(imported.sort());
});
