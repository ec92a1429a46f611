/** Keeps the weights of sparser levels on the densest level's grid: the few that remain would suggest a coarser one. */
import { type IntegerWeights, narrowest } from './weights.ts';

interface Found {
  readonly values: Float64Array;
  readonly weights: IntegerWeights;
}

/** A few float32 roundings. */
const TOLERANCE = 2 ** -20;

export class LevelGrids {
  /** The densest level's weights, in the order of lowering. */
  readonly #densest: Found[] = [];
  #next?: number;

  /** Call before lowering each level after the densest. */
  startSparser(): void {
    this.#next = 0;
  }

  /** `find` serves the densest level, and weights that are no subset of its own. */
  integerWeights(values: Float64Array, find: () => IntegerWeights): IntegerWeights {
    if (this.#next === undefined) {
      const weights = find();
      this.#densest.push({ values, weights });
      return weights;
    }
    const densest = this.#densest.at(this.#next++);
    if (!densest || !isSubset(values, densest.values)) return find();
    const codes = densest.weights.codes.map((code, i) => (values[i] === 0 ? 0 : code));
    const { steps, roundingError } = densest.weights;
    return { codes: narrowest(codes), steps, roundingError };
  }
}

function isSubset(values: Float64Array, densest: Float64Array): boolean {
  return (
    values.length === densest.length &&
    values.every((value, i) => value === 0 || Math.abs(value - densest[i]) <= TOLERANCE * Math.abs(value))
  );
}
