/** The recorded CMSIS-NN baseline. */
import { readFileSync } from 'node:fs';

export type Figures = Readonly<Record<'cycles' | 'instructions' | 'flash' | 'ram', number | null>>;

/** By the model's id. */
export type Results = Readonly<Record<string, Figures>>;

interface Baseline {
  readonly method: string;
  /** By target. */
  readonly results: Readonly<Partial<Record<string, Results>>>;
}

export const CMSIS_NN: Baseline = JSON.parse(readFileSync(new URL('cmsis-nn.json', import.meta.url), 'utf8'));
