import { createRequire } from 'node:module';

/** Found by the package's own name, which works from the source and from dist/ alike. */
export const VERSION: string = createRequire(import.meta.url)('qc/package.json').version;
