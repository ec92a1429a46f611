/** Hears of each change that a pass makes. The phrase has its noun in braces: `folded {BatchNorm} into epilogues`. */
export type Tell = (phrase: string) => void;

export const tellNobody: Tell = () => undefined;

/** Counts a pass's changes for the report. */
export class Tally {
  readonly #counts = new Map<string, number>();

  readonly tell: Tell = (phrase) => {
    this.#counts.set(phrase, (this.#counts.get(phrase) ?? 0) + 1);
  };

  /** Such as `folded 6 BatchNorms into epilogues`. Empty if nothing changed. */
  toString(): string {
    return [...this.#counts]
      .map(([phrase, amount]) => phrase.replace(/\{(.*)\}/, (_, noun: string) => counted(amount, noun)))
      .join(', ');
  }
}

export function counted(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}
