/** Puts cycles, flash and RAM on one scale, and finds cheap choices on it. */
import type { Implementation } from './target.ts';

export interface Prices {
  readonly cycle: number;
  readonly flashByte: number;
  readonly arenaByte: number;
  readonly stackByte: number;
  /** A budget's surcharge, on each byte of arena beyond its limit. */
  readonly excess?: { readonly limit: number; readonly byte: number };
}

interface Priceable {
  readonly implementation: Implementation<unknown>;
}

type Rows<T> = readonly (readonly T[])[];

const MAX_ROUNDS = 4;

export function totalPrice(chosen: readonly Implementation<unknown>[], arenaBytes: number, prices: Prices): number {
  const code = new Map(chosen.flatMap(({ cost }) => [...cost.code]));
  const codeBytes = [...code.values()].reduce((sum, bytes) => sum + bytes, 0);
  const stackBytes = chosen.reduce((most, { cost }) => Math.max(most, cost.stackBytes), 0);
  const surcharge = prices.excess ? Math.max(0, arenaBytes - prices.excess.limit) * prices.excess.byte : 0;
  const ram = stackBytes * prices.stackByte + arenaBytes * prices.arenaByte + surcharge;
  const shared = codeBytes * prices.flashByte + ram;
  return chosen.reduce((sum, implementation) => sum + priceOf(implementation, prices, () => 0), shared);
}

/**
 * One item from each row. No single layer would pay for a routine that pays off among many, nor give up one that
 * others keep, so the search starts twice: with each routine's cost split among all its possible users, and unsplit.
 */
export function cheapestChoices<T extends Priceable>(rows: Rows<T>, prices: Prices): T[] {
  const possibleUsers = new Map<string, number>();
  for (const row of rows) {
    tally(possibleUsers, new Set(row.flatMap(({ implementation }) => [...implementation.cost.code.keys()])), 1);
  }
  const [split, unsplit] = [(key: string): number => 1 / (possibleUsers.get(key) ?? 1), (): number => 1].map((share) =>
    improve(
      rows,
      rows.map((row) => cheapest(row, prices, share)),
      prices,
    ),
  );
  const total = (choices: readonly T[]): number =>
    totalPrice(
      choices.map((choice) => choice.implementation),
      0,
      prices,
    );
  return total(unsplit) < total(split) ? unsplit : split;
}

/** Lets each layer in turn choose again, with the code that other layers use for free, until none changes. */
function improve<T extends Priceable>(rows: Rows<T>, start: readonly T[], prices: Prices): T[] {
  const choices = [...start];
  const users = new Map<string, number>();
  for (const { implementation } of choices) tally(users, implementation.cost.code.keys(), 1);
  for (let round = 0, changed = true; changed && round < MAX_ROUNDS; round++) {
    changed = false;
    for (const [index, row] of rows.entries()) {
      tally(users, choices[index].implementation.cost.code.keys(), -1);
      const choice = cheapest(row, prices, (key) => (users.get(key) ? 0 : 1));
      tally(users, choice.implementation.cost.code.keys(), 1);
      changed ||= choice !== choices[index];
      choices[index] = choice;
    }
  }
  return choices;
}

/** Ties go to the first, so a target lists its preferred kernels first. */
function cheapest<T extends Priceable>(row: readonly T[], prices: Prices, share: (key: string) => number): T {
  const priced = row.map(({ implementation }) => priceOf(implementation, prices, share));
  return row[priced.indexOf(Math.min(...priced))];
}

/** `share` is the part of a routine's code that this layer pays for. */
function priceOf({ cost }: Implementation<unknown>, prices: Prices, share: (key: string) => number): number {
  let flashBytes = cost.dataBytes;
  for (const [key, bytes] of cost.code) flashBytes += bytes * share(key);
  return cost.cycles * prices.cycle + flashBytes * prices.flashByte;
}

function tally(counts: Map<string, number>, keys: Iterable<string>, change: number): void {
  for (const key of keys) counts.set(key, (counts.get(key) ?? 0) + change);
}
