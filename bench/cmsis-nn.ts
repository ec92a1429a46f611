/** The recorded CMSIS-NN baseline. */
import { readFileSync } from 'node:fs';

export type Figures = Readonly<Record<'cycles' | 'instructions' | 'flash' | 'ram', number | null>>;

interface Baseline {
  readonly method: string;
  /** By target, then by model. */
  readonly results: Readonly<Record<string, Readonly<Record<string, Figures>>>>;
}

export const CMSIS_NN: Baseline = JSON.parse(readFileSync(new URL('cmsis-nn.json', import.meta.url), 'utf8'));
