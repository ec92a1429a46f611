import type { Encoding } from '../encodings/encoding.ts';
import { layOutArena } from '../memory/index.ts';
import type { Program } from '../program/program.ts';
import { selectKernels } from './select.ts';
import type { Goal, Plan, Target } from './target.ts';

/** Chooses an implementation for each layer and a place in the arena for each activation. */
export function planProgram<Code>(
  program: Program,
  target: Target<Code>,
  goal: Goal = 'speed',
  encoding?: Encoding,
): Plan<Code> {
  const choices = selectKernels(program, target, goal, encoding);
  const { offsets, scratchOffsets, arenaBytes } = layOutArena(
    program,
    choices.map((choice) => choice.implementation),
  );
  const steps = choices.map((choice, index) => ({ ...choice, scratchOffset: scratchOffsets[index] }));
  return { program, steps, offsets, arenaBytes };
}
