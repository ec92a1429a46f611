/** Runs a linked image on the core's emulated board. */
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { QcError } from '../../../compiler/errors.ts';
import { EXIT, type HarnessResult, readResults, writeSamples } from '../../c/run-protocol.ts';
import type { Sample } from '../../run/runner.ts';
import { attempt, type Tool, type Workspace } from '../../run/tools.ts';
import type { Core } from './cores.ts';
import { disassemble, tooLarge } from './toolchain.ts';
import { TRACE_ARGUMENTS, type TraceReader } from './trace.ts';

const QEMU: Tool = { commands: ['qemu-system-arm'], packages: 'qemu-system-arm' };
const HEADLESS = ['-nodefaults', '-nic', 'none', '-display', 'none'];

/** By their bits in the Configurable Fault Status Register. */
const FAULT_CAUSES: readonly (readonly [mask: number, cause: string])[] = [
  [0x0100_0000, 'an unaligned access'],
  [0x0009_0000, 'an instruction that the core lacks'],
  [0x0000_ffff, 'an access outside memory'],
];

export async function emulate(
  space: Workspace,
  core: Core,
  image: string,
  samples: readonly Sample[],
  trace?: TraceReader,
): Promise<HarnessResult[]> {
  await writeSamples(space, samples);
  const args = ['-machine', core.board.machine, ...HEADLESS, '-semihosting', '-kernel', image];
  const exit = trace
    ? await attempt(QEMU, [...args, ...TRACE_ARGUMENTS], space, (chunk) => trace.push(chunk))
    : await attempt(QEMU, args, space);
  if (exit.status === EXIT.memory) throw tooLarge(core, 'arena, inputs and outputs', core.board.heap);
  if (exit.status === EXIT.fault) throw new QcError(await describeFault(space, core, image));
  return readResults(space, { ...exit, stderr: trace?.messages.join('\n') ?? exit.stderr }, samples.length);
}

async function describeFault(space: Workspace, core: Core, image: string): Promise<string> {
  const details = await readFile(join(space.folder, 'fault.bin'));
  const [address, status] = [details.readUInt32LE(0), details.readUInt32LE(4)];
  const cause = FAULT_CAUSES.find(([mask]) => status & mask)?.[1] ?? `fault status 0x${status.toString(16)}`;
  const { instructions, symbols } = await disassemble(space, image);
  const instruction = instructions.get(address);
  const routine = [...symbols].findLast(([, start]) => start <= address)?.[0];
  const place = instruction ? ` (${instruction.mnemonic} ${instruction.operands}, in ${routine})` : '';
  return (
    `The emulated ${core.name} faulted on ${cause} at 0x${address.toString(16)}${place}. ` +
    'This is a fault in qc; please report it.'
  );
}
