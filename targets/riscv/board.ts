/** RV32IMC on QEMU's generic RISC-V board. */
import { type Architecture, type Core, MIB } from '../board/core.ts';

/** By the value of `mcause`. QEMU carries out unaligned loads and stores, so those never show here. */
const FAULT_CAUSES: Readonly<Record<number, string>> = {
  1: 'a jump outside memory',
  2: 'an instruction that the core lacks',
  5: 'an access outside memory',
  7: 'an access outside memory',
};

const RISCV: Architecture = {
  triple: 'riscv64-unknown-elf',
  packages: 'gcc-riscv64-unknown-elf picolibc-riscv64-unknown-elf',
  library: { name: 'RISC-V C library', file: 'picolibc.specs', flags: ['--specs=picolibc.specs'] },
  clangFlags: () => ['--target=riscv32-unknown-elf'],
  emulator: { commands: ['qemu-system-riscv32'], packages: 'qemu-system-misc' },
  emulatorArguments: ['-bios', 'none'],
  startUp: 'riscv',
  faultCause: (status) => FAULT_CAUSES[status],
};

export const RV32: Core = {
  name: 'rv32',
  architecture: RISCV,
  flags: ['-march=rv32imc', '-mabi=ilp32'],
  board: {
    machine: 'virt',
    flash: { origin: 0x8000_0000, bytes: 16 * MIB },
    ram: { origin: 0x8100_0000, bytes: 4 * MIB },
    heap: { origin: 0x8200_0000, bytes: 16 * MIB },
    clock: { address: 0x0200_bff8, megahertz: 10 },
  },
};
