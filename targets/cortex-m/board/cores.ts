/** The supported cores, and the QEMU boards that stand in for them. */
import { CORTEX_M0_TIMING, CORTEX_M0PLUS_TIMING, CORTEX_M3_TIMING, CORTEX_M4_TIMING, type Timing } from './timing.ts';

export interface Region {
  readonly origin: number;
  readonly bytes: number;
}

export interface Board {
  /** QEMU's name for it. */
  readonly machine: string;
  /** Where the core looks for its vector table, if not at the start of `flash`. */
  readonly vectors?: number;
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
  /** What a measurement must say where the board or the flags are those of another core. */
  readonly standIn?: string;
}

const MIB = 1 << 20;

const MPS2_AN386: Board = {
  machine: 'mps2-an386',
  flash: { origin: 0, bytes: 4 * MIB },
  ram: { origin: 0x2000_0000, bytes: 4 * MIB },
  heap: { origin: 0x2100_0000, bytes: 16 * MIB },
};

const MPS2_AN385: Board = { ...MPS2_AN386, machine: 'mps2-an385' };

const MPS2_AN500: Board = { ...MPS2_AN386, machine: 'mps2-an500', heap: { origin: 0x6000_0000, bytes: 16 * MIB } };

const MPS2_AN505: Board = {
  machine: 'mps2-an505',
  flash: { origin: 0x1000_0000, bytes: 4 * MIB },
  ram: { origin: 0x3800_0000, bytes: 2 * MIB },
  heap: { origin: 0x8000_0000, bytes: 16 * MIB },
};

/** It boots from a memory of 512 KiB, so code and weights go to its DDR. */
const MPS3_AN547: Board = {
  machine: 'mps3-an547',
  vectors: 0,
  flash: { origin: 0x6000_0000, bytes: 16 * MIB },
  ram: { origin: 0x2100_0000, bytes: 4 * MIB },
  heap: { origin: 0x6100_0000, bytes: 16 * MIB },
};

const SOFT_FLOAT = ['-mthumb', '-mfloat-abi=soft'];
const HARD_FLOAT = ['-mthumb', '-mfloat-abi=hard'];

/** QEMU's only Armv6-M board has 16 KiB of RAM. */
const ON_CORTEX_M3 = "The board's Cortex-M3 stands in, with unaligned accesses trapping.";

export const CORTEX_M0: Core = {
  name: 'cortex-m0',
  flags: ['-mcpu=cortex-m0', ...SOFT_FLOAT],
  board: MPS2_AN385,
  timing: CORTEX_M0_TIMING,
  standIn: ON_CORTEX_M3,
};

export const CORTEX_M0PLUS: Core = {
  ...CORTEX_M0,
  name: 'cortex-m0plus',
  flags: ['-mcpu=cortex-m0plus', ...SOFT_FLOAT],
  timing: CORTEX_M0PLUS_TIMING,
};

export const CORTEX_M3: Core = {
  name: 'cortex-m3',
  flags: ['-mcpu=cortex-m3', ...SOFT_FLOAT],
  board: MPS2_AN385,
  timing: CORTEX_M3_TIMING,
};

export const CORTEX_M4: Core = {
  name: 'cortex-m4',
  flags: ['-mcpu=cortex-m4', ...HARD_FLOAT, '-mfpu=fpv4-sp-d16'],
  board: MPS2_AN386,
  timing: CORTEX_M4_TIMING,
};

export const CORTEX_M7: Core = {
  name: 'cortex-m7',
  flags: ['-mcpu=cortex-m7', ...HARD_FLOAT, '-mfpu=fpv5-sp-d16'],
  board: MPS2_AN500,
};

export const CORTEX_M33: Core = {
  name: 'cortex-m33',
  flags: ['-mcpu=cortex-m33', ...HARD_FLOAT, '-mfpu=fpv5-sp-d16'],
  board: MPS2_AN505,
};

export const CORTEX_M55: Core = {
  name: 'cortex-m55',
  flags: ['-mcpu=cortex-m55', ...HARD_FLOAT],
  board: MPS3_AN547,
};

/** Neither gcc 12.2 nor QEMU 7.2 knows this core, which runs all code for the Cortex-M55. */
export const CORTEX_M85: Core = {
  ...CORTEX_M55,
  name: 'cortex-m85',
  standIn: "The board's Cortex-M55 stands in, and the code is built for it.",
};
