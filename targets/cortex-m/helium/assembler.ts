/** Builds routines with the M-profile Vector Extension. Every vector instruction counts as one cycle. */
import type { Assembly } from '../../kernel/routine.ts';
import { Assembler, type Count } from '../assembler.ts';
import { plain, type Register } from '../instructions.ts';

const HAS_MVE = 'defined(__GNUC__) && defined(__ARM_FEATURE_MVE) && !defined(__ARM_BIG_ENDIAN)';

export const VECTOR_BYTES = 16;
/** Of 32 bits. */
export const LANES = 4;

export type Vector = `q${0 | 1 | 2 | 3 | 4 | 5 | 6 | 7}`;

/** The vectors that a routine may change only with `savesVectors`. */
export const SAVED_VECTORS: readonly Vector[] = ['q4', 'q5', 'q6', 'q7'];

const SAVED_WORDS = 9;
const LONGEST_STEP = 127;

export class HeliumAssembler extends Assembler {
  /** A number is an immediate. */
  vector(mnemonic: string, ...args: readonly (string | number)[]): void {
    const operands = args.map((argument) => (typeof argument === 'number' ? `#${argument}` : argument));
    this.emit(plain(`${mnemonic} ${operands.join(', ')}`.trimEnd(), 4, 1));
  }

  /** Loads or stores at `base`, which then moves on by `step` bytes. One that widens or narrows needs a low base. */
  transfer(mnemonic: string, vector: Vector, base: Register, step: number): void {
    const fits = step !== 0 && Math.abs(step) <= LONGEST_STEP;
    this.vector(mnemonic, vector, fits ? `[${base}], #${step}` : `[${base}]`);
    if (!fits) this.addConstant(base, base, step);
  }

  /** Makes predicated instructions touch only the first `bytes` of a vector. */
  predicate(bytes: number, spare: Register): void {
    this.constant(spare, bytes);
    this.vector('vctp.8', spare);
  }

  broadcast(vector: Vector, value: number, spare: Register, laneBits = 32): void {
    this.constant(spare, value);
    this.vector(`vdup.${laneBits}`, vector, spare);
  }

  /** A low-overhead loop, of a positive number of turns. It counts in lr, so these do not nest. */
  loop(counter: Register, turns: Count, body: () => void): void {
    const label = this.newLabel();
    this.vector('dls', 'lr', counter);
    this.place(label);
    this.counted(turns, () => {
      body();
      this.vector('le', 'lr', `${label}b`);
    });
  }

  /** As `loop`, for a fixed number of turns, which may be zero. */
  times(turns: number, body: () => void): void {
    if (turns === 1) body();
    if (turns <= 1) return;
    this.constant('lr', turns);
    this.loop('lr', turns, body);
  }
}

export function assembleHelium(frame: { savesVectors: boolean }, build: (asm: HeliumAssembler) => void): Assembly {
  const savedWords = SAVED_WORDS + (frame.savesVectors ? LANES * SAVED_VECTORS.length : 0);
  const asm = new HeliumAssembler(0, savedWords);
  asm.emit(plain('push {r4-r11, lr}', 4, 1));
  if (frame.savesVectors) asm.vector('vpush', '{d8-d15}');
  build(asm);
  if (frame.savesVectors) asm.vector('vpop', '{d8-d15}');
  asm.emit(plain('pop {r4-r11, pc}', 4, 1));
  const { lines, bytes } = asm;
  return { condition: HAS_MVE, lines, bytes, stackBytes: 4 * savedWords, cycles: (args) => asm.cycles(args) };
}
