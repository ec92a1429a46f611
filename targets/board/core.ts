/** What it takes to build for a core and to run the result under QEMU. */
import type { Tool } from '../run/tools.ts';
import type { Timing } from './timing.ts';

export const MIB = 1 << 20;

/** What the cores of one family share. */
export interface Architecture {
  /** What the names of the GNU tools begin with. */
  readonly triple: string;
  /** The Debian packages of those tools and of the C library. */
  readonly packages: string;
  /** The C library: its name for users, a file by which gcc finds it, and the flags that select it. */
  readonly library: { readonly name: string; readonly file: string; readonly flags: readonly string[] };
  /** What makes clang's objects link with gcc's, given the path of the library's file. */
  readonly clangFlags: (library: string) => readonly string[];
  readonly emulator: Tool;
  readonly emulatorArguments: readonly string[];
  /** The start-up code in runtime/harness. */
  readonly startUp: string;
  /** Explains the status that the start-up code reports with a fault. */
  readonly faultCause: (status: number) => string | undefined;
}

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
  /** A 32-bit counter that runs from reset. */
  readonly clock: { readonly address: number; readonly megahertz: number };
}

export interface Core {
  readonly name: string;
  readonly architecture: Architecture;
  readonly flags: readonly string[];
  readonly board: Board;
  /** Absent where instruction timings do not predict a core's speed. */
  readonly timing?: Timing;
  /** What a measurement must say where the board or the flags are those of another core. */
  readonly standIn?: string;
}
