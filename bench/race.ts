/** Times rivals in short turns within one process, so that whatever disturbs the machine disturbs them all. */
import type { TensorData } from '../compiler/graph/tensor.ts';

/** V8 optimizes a function only once it is hot, and does so in the background. */
const WARM_UP_MS = 600;
const TURN_MS = 4;
const TURNS = 100;

export const RACE_METHOD =
  `${WARM_UP_MS} ms of warm-up each, then ${TURNS} interleaved turns of at least ${TURN_MS} ms; ` +
  'the time per inference of the fastest turn';

/** Runs the sample of that index, from input array to output array. */
export type Infer = (sample: number) => TensorData | Promise<TensorData>;

/** Microseconds per inference, for each rival. In each turn they start from the same sample. */
export async function race(rivals: readonly Infer[], samples: number): Promise<number[]> {
  for (const infer of rivals) await timeTurn(infer, 0, samples, WARM_UP_MS);
  const best = rivals.map(() => Infinity);
  for (let turn = 0; turn < TURNS; turn++) {
    for (const [i, infer] of rivals.entries()) {
      best[i] = Math.min(best[i], await timeTurn(infer, turn, samples, TURN_MS));
    }
  }
  return best;
}

async function timeTurn(infer: Infer, first: number, samples: number, milliseconds: number): Promise<number> {
  const start = performance.now();
  for (let runs = 1; ; runs++) {
    await infer((first + runs) % samples);
    const elapsed = performance.now() - start;
    if (elapsed >= milliseconds) return (1000 * elapsed) / runs;
  }
}
