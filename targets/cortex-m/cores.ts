/** The Cortex-M cores, and the QEMU boards that stand in for them. */
import { dirname, join } from 'node:path';
import { type Architecture, type Board, type Core, MIB } from '../board/core.ts';
import { CORTEX_M0_TIMING, CORTEX_M0PLUS_TIMING, CORTEX_M3_TIMING, CORTEX_M4_TIMING } from '../board/timing.ts';

/** By their bits in the Configurable Fault Status Register. */
const FAULT_CAUSES: readonly (readonly [mask: number, cause: string])[] = [
  [0x0100_0000, 'an unaligned access'],
  [0x0009_0000, 'an instruction that the core lacks'],
  [0x0000_ffff, 'an access outside memory'],
];

const ARM: Architecture = {
  triple: 'arm-none-eabi',
  packages: 'gcc-arm-none-eabi libnewlib-arm-none-eabi',
  library: { name: 'Arm C library', file: 'libc.a', flags: [] },
  clangFlags: (library) => [
    '--target=arm-none-eabi',
    '-fshort-enums',
    '-isystem',
    join(dirname(library), '..', 'include'),
  ],
  emulator: { commands: ['qemu-system-arm'], packages: 'qemu-system-arm' },
  emulatorArguments: [],
  startUp: 'cortex-m',
  faultCause: (status) => FAULT_CAUSES.find(([mask]) => status & mask)?.[1],
};

const MPS2_AN386: Board = {
  machine: 'mps2-an386',
  flash: { origin: 0, bytes: 4 * MIB },
  ram: { origin: 0x2000_0000, bytes: 4 * MIB },
  heap: { origin: 0x2100_0000, bytes: 16 * MIB },
  clock: { address: 0x4002_8018, megahertz: 25 },
};

const MPS2_AN385: Board = { ...MPS2_AN386, machine: 'mps2-an385' };

const MPS2_AN500: Board = { ...MPS2_AN386, machine: 'mps2-an500', heap: { origin: 0x6000_0000, bytes: 16 * MIB } };

const MPS2_AN505: Board = {
  machine: 'mps2-an505',
  flash: { origin: 0x1000_0000, bytes: 4 * MIB },
  ram: { origin: 0x3800_0000, bytes: 2 * MIB },
  heap: { origin: 0x8000_0000, bytes: 16 * MIB },
  clock: { address: 0x4030_2018, megahertz: 20 },
};

/** It boots from a memory of 512 KiB, so code and weights go to its DDR. */
const MPS3_AN547: Board = {
  machine: 'mps3-an547',
  vectors: 0,
  flash: { origin: 0x6000_0000, bytes: 16 * MIB },
  ram: { origin: 0x2100_0000, bytes: 4 * MIB },
  heap: { origin: 0x6100_0000, bytes: 16 * MIB },
  clock: { address: 0x4930_2018, megahertz: 20 },
};

const SOFT_FLOAT = ['-mthumb', '-mfloat-abi=soft'];
const HARD_FLOAT = ['-mthumb', '-mfloat-abi=hard'];

/** QEMU's only Armv6-M board has 16 KiB of RAM. */
const ON_CORTEX_M3 = "The board's Cortex-M3 stands in, with unaligned accesses trapping.";

export const CORTEX_M0: Core = {
  name: 'cortex-m0',
  architecture: ARM,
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
  architecture: ARM,
  flags: ['-mcpu=cortex-m3', ...SOFT_FLOAT],
  board: MPS2_AN385,
  timing: CORTEX_M3_TIMING,
};

export const CORTEX_M4: Core = {
  name: 'cortex-m4',
  architecture: ARM,
  flags: ['-mcpu=cortex-m4', ...HARD_FLOAT, '-mfpu=fpv4-sp-d16'],
  board: MPS2_AN386,
  timing: CORTEX_M4_TIMING,
};

export const CORTEX_M7: Core = {
  name: 'cortex-m7',
  architecture: ARM,
  flags: ['-mcpu=cortex-m7', ...HARD_FLOAT, '-mfpu=fpv5-sp-d16'],
  board: MPS2_AN500,
};

export const CORTEX_M33: Core = {
  name: 'cortex-m33',
  architecture: ARM,
  flags: ['-mcpu=cortex-m33', ...HARD_FLOAT, '-mfpu=fpv5-sp-d16'],
  board: MPS2_AN505,
};

export const CORTEX_M55: Core = {
  name: 'cortex-m55',
  architecture: ARM,
  flags: ['-mcpu=cortex-m55', ...HARD_FLOAT],
  board: MPS3_AN547,
};

/** Neither gcc 12.2 nor QEMU 7.2 knows this core, which runs all code for the Cortex-M55. */
export const CORTEX_M85: Core = {
  ...CORTEX_M55,
  name: 'cortex-m85',
  standIn: "The board's Cortex-M55 stands in, and the code is built for it.",
};
