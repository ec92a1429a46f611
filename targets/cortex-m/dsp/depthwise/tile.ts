/** Which words of the plane meet which words of a filter, for a tile of neighbouring outputs on one line. */
import { type Plane, pitch } from './plane.ts';

/** The filter taps in the low and the high half of a word. */
export type TapPair = readonly [low: number | undefined, high: number | undefined];

/** Adds to one output the products of a plane word's halves with their taps. A half outside the window has no tap. */
export interface Product {
  readonly output: number;
  /** Counted from the word that holds the tile's first cell. */
  readonly word: number;
  readonly taps: TapPair;
}

/** The tap that meets each cell of a window, by the cell's position. The window's first cell is at `start`. */
export function windowTaps(plane: Plane, start = 0): Map<number, number> {
  const { lines, cells } = plane;
  const taps = new Map<number, number>();
  for (let line = 0; line < lines.kernel; line++) {
    for (let cell = 0; cell < cells.kernel; cell++) {
      const position = start + line * lines.dilation * pitch(plane) + cell * cells.dilation;
      taps.set(position, line * lines.tapStep + cell * cells.tapStep);
    }
  }
  return taps;
}

/** In the order of the plane's words, for a tile that starts a word. */
export function tileProducts(plane: Plane, width: number): Product[] {
  const products: Product[] = [];
  for (let output = 0; output < width; output++) {
    const taps = windowTaps(plane, output * plane.cells.stride);
    for (const word of new Set([...taps.keys()].map((position) => position >> 1))) {
      products.push({ output, word, taps: [taps.get(2 * word), taps.get(2 * word + 1)] });
    }
  }
  return products.sort((a, b) => a.word - b.word);
}

/** The words in which a filter is stored: each pair of taps that meets a whole plane word, then the taps left over. */
export function filterWords(products: readonly Product[]): TapPair[] {
  const pairs = products.map(({ taps }) => taps).filter((taps) => !taps.includes(undefined));
  const words = [...new Map(pairs.map((taps) => [taps.join(), taps])).values()];
  const stored = new Set(words.flat());
  const lone = [...new Set(products.flatMap(({ taps }) => taps))].filter(
    (tap) => tap !== undefined && !stored.has(tap),
  );
  for (let index = 0; index < lone.length; index += 2) words.push([lone[index], lone[index + 1]]);
  return words;
}

/** The index of the filter word that serves a product. */
export function filterWordFor(words: readonly TapPair[], [low, high]: TapPair): number {
  if (low === undefined || high === undefined) return words.findIndex((word) => word.includes(low ?? high));
  return words.findIndex((word) => word[0] === low && word[1] === high);
}

/** Cuts steps into the longest runs whose operands fit `registers`. Loads are cheaper side by side, so a run loads first. */
export function loadRuns<Step>(
  steps: readonly Step[],
  operandsOf: (step: Step) => readonly string[],
  registers: number,
): Step[][] {
  const runs: Step[][] = [];
  let live = new Set<string>();
  for (const step of steps) {
    live = new Set([...live, ...operandsOf(step)]);
    if (runs.length === 0 || live.size > registers) {
      runs.push([]);
      live = new Set(operandsOf(step));
    }
    runs[runs.length - 1].push(step);
  }
  return runs;
}
