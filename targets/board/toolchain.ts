/** Compiles, links and disassembles for a core's board. */
import { writeFile } from 'node:fs/promises';
import { isAbsolute, join } from 'node:path';
import { QcError } from '../../compiler/errors.ts';
import { CLANG, type Compiler, optionFlags, type SectionSizes, sectionSizes } from '../c/run-build.ts';
import type { RunOptions } from '../run/runner.ts';
import { attempt, diagnostics, MissingToolError, runTool, type Tool, type Workspace } from '../run/tools.ts';
import type { Board, Core, Region } from './core.ts';
import type { Operation } from './timing.ts';

function gnuTool({ architecture: { triple, packages } }: Core, name: string): Tool {
  return { commands: [`${triple}-${name}`], packages };
}

export async function crossCompiler(space: Workspace, core: Core, options: RunOptions): Promise<Compiler> {
  const { library, packages, clangFlags } = core.architecture;
  const gcc = gnuTool(core, 'gcc');
  // gcc prints the bare name of a file that it cannot find.
  const path = (await runTool(gcc, [`-print-file-name=${library.file}`], space)).trim();
  if (!isAbsolute(path)) {
    throw new MissingToolError(`The ${library.name} is missing. On Debian or Ubuntu: sudo apt-get install ${packages}`);
  }
  const flags = [...core.flags, ...optionFlags(options), '-ffunction-sections', '-fdata-sections'];
  return options.compiler === 'clang'
    ? { tool: CLANG, flags: [...clangFlags(path), ...flags] }
    : { tool: gcc, flags: [...library.flags, ...flags] };
}

/** Keeps what the roots reach, the first of which is the entry point. */
export async function link(
  space: Workspace,
  core: Core,
  image: { readonly file: string; readonly objects: readonly string[]; readonly roots: readonly string[] },
): Promise<void> {
  const script = `${image.file}.ld`;
  await writeFile(join(space.folder, script), linkerScript(core.board));
  const roots = ['-e', image.roots[0], ...image.roots.flatMap((root) => ['-u', root])];
  const flags = [...core.flags, '-nostartfiles', '-Wl,--gc-sections', '-T', script, ...roots];
  const exit = await attempt(
    gnuTool(core, 'gcc'),
    [...core.architecture.library.flags, ...flags, ...image.objects, '-o', image.file],
    space,
  );
  if (exit.status === 0) return;
  if (/region `\w+' overflowed/.test(exit.stderr)) throw tooLarge(core, 'code and weights', core.board.flash);
  throw new QcError(`Linking for ${core.name} failed:\n${diagnostics(exit)}`);
}

export function tooLarge(core: Core, what: string, region: Region): QcError {
  return new QcError(
    `The model's ${what} do not fit the ${region.bytes / 2 ** 20} MiB that the emulated ${core.name} board has ` +
      'for them. Run it with --target c, or make the model smaller.',
  );
}

export function imageSizes(space: Workspace, core: Core, file: string): Promise<SectionSizes> {
  return sectionSizes(space, gnuTool(core, 'size'), [file]);
}

export interface Instruction extends Operation {
  readonly bytes: number;
}

export interface Listing {
  /** By address. */
  readonly instructions: ReadonlyMap<number, Instruction>;
  /** Addresses by name, in ascending order. */
  readonly symbols: ReadonlyMap<string, number>;
}

export async function disassemble(space: Workspace, core: Core, file: string): Promise<Listing> {
  const code = await runTool(gnuTool(core, 'objdump'), ['--disassemble', '--section=.text', file], space);
  const instructions = new Map<number, Instruction>();
  for (const line of code.split('\n')) {
    const [address, encoding, mnemonic, operands = ''] = line.split('\t');
    if (mnemonic === undefined) continue;
    const bytes = encoding.replaceAll(' ', '').length / 2;
    instructions.set(Number.parseInt(address, 16), { bytes, mnemonic, operands });
  }
  const table = await runTool(gnuTool(core, 'nm'), ['--numeric-sort', '--defined-only', file], space);
  const entries = table
    .trim()
    .split('\n')
    .map((line) => line.split(' '));
  return { instructions, symbols: new Map(entries.map(([address, , name]) => [name, Number.parseInt(address, 16)])) };
}

function linkerScript({ vectors, flash, ram, heap, clock }: Board): string {
  return `MEMORY {
  flash : ORIGIN = ${flash.origin}, LENGTH = ${flash.bytes}
  ram : ORIGIN = ${ram.origin}, LENGTH = ${ram.bytes}
}
SECTIONS {
  .vectors ${vectors ?? ''} : { KEEP(*(.vectors)) } ${vectors === undefined ? '> flash' : ''}
  .text : { *(.text .text.*) } > flash
  .rodata : { *(.rodata .rodata.* .srodata .srodata.*) } > flash
  .ARM.exidx : { *(.ARM.exidx*) } > flash
  .data : ALIGN(4) { qc_data_start = .; *(.data .data.* .sdata .sdata.*) . = ALIGN(4); qc_data_end = .; } > ram AT > flash
  .bss : ALIGN(4) { qc_bss_start = .; *(.bss .bss.* .sbss .sbss.* COMMON) . = ALIGN(4); qc_bss_end = .; } > ram
}
qc_data_image = LOADADDR(.data);
qc_stack_top = ORIGIN(ram) + LENGTH(ram);
qc_clock = ${clock.address};
qc_heap_start = ${heap.origin};
qc_heap_end = ${heap.origin + heap.bytes};
`;
}
