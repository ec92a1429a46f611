/** Chooses the unit in which levels on no grid become integers. */
import { reachOf } from '../encodings/few-levels.ts';
import { gridStep } from './weights.ts';

/** Levels that share a unit. Each is a list of terms that are rounded on their own, and summed with any signs. */
export type Levels = readonly (readonly number[])[];

/** Relative to the largest level. At this, an int8 output moves by a few hundredths of a step. */
const NEGLIGIBLE_ERROR = 2 ** -12;
/** No more than float32 does to the levels itself. */
export const NO_ERROR = 2 ** -21;

/** The step that serves best with integers up to `limit`, provided that its error is negligible. */
export function narrowStep(levels: Levels, limit: number): number | undefined {
  const reach = largestOf(levels);
  if (reach === 0) return 1;
  let [best, least]: [number | undefined, number] = [undefined, NEGLIGIBLE_ERROR * reach];
  for (let top = 1; top <= limit && least > NO_ERROR * reach; top++) {
    const step = reach / top;
    const error = errorWith(levels, step, least);
    if (error < least - NO_ERROR * reach * Number(best !== undefined)) [best, least] = [step, error];
  }
  return best;
}

/** An exact step within `limit` if there is one, or else the finest. */
export function wideStep(levels: Levels, limit: number): number {
  const reach = largestOf(levels);
  if (reach === 0) return 1;
  const exact = gridStep(Float64Array.from(levels.flat()), limit);
  const mostTerms = levels.reduce((most, { length }) => Math.max(most, length), 0);
  // Each term may round up by a half.
  return exact && reach / exact < limit + 0.5 ? exact : reach / (limit - Math.floor(mostTerms / 2));
}

/** Halves round away from zero, so that opposite levels stay opposite. */
export function inSteps(value: number, step: number): number {
  return Math.sign(value) * Math.round(Math.abs(value) / step) + 0;
}

export function largestOf(levels: Levels): number {
  return levels.reduce((most, terms) => Math.max(most, reachOf(terms)), 0);
}

/** Stops once it has reached `enough`. */
function errorWith(levels: Levels, step: number, enough: number): number {
  let worst = 0;
  for (let i = 0; i < levels.length && worst < enough; i++) {
    worst = Math.max(worst, reachOf(levels[i].map((term) => inSteps(term, step) * step - term)));
  }
  return worst;
}
