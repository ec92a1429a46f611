/** The supported cores, and the QEMU boards that stand in for them. */
import { CORTEX_M4_TIMING, type Timing } from './timing.ts';

export interface Region {
  readonly origin: number;
  readonly bytes: number;
}

export interface Board {
  /** QEMU's name for it. */
  readonly machine: string;
  readonly flash: Region;
  /** Static data and the stack. */
  readonly ram: Region;
  /** The largest memory, for the arena and the samples. */
  readonly heap: Region;
}

export interface Core {
  readonly name: string;
  readonly flags: readonly string[];
  readonly board: Board;
  /** Absent where instruction timings do not predict a core's speed. */
  readonly timing?: Timing;
}

const MIB = 1 << 20;

const MPS2_AN386: Board = {
  machine: 'mps2-an386',
  flash: { origin: 0, bytes: 4 * MIB },
  ram: { origin: 0x2000_0000, bytes: 4 * MIB },
  heap: { origin: 0x2100_0000, bytes: 16 * MIB },
};

export const CORTEX_M4: Core = {
  name: 'cortex-m4',
  flags: ['-mcpu=cortex-m4', '-mthumb', '-mfloat-abi=hard', '-mfpu=fpv4-sp-d16'],
  board: MPS2_AN386,
  timing: CORTEX_M4_TIMING,
};
