/** Runs a linked image on the core's emulated board. */
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { QcError } from '../../compiler/errors.ts';
import { EXIT, type HarnessResult, readResults, writeSamples } from '../c/run-protocol.ts';
import type { Sample } from '../run/runner.ts';
import { attempt, type Workspace } from '../run/tools.ts';
import type { Board, Core } from './core.ts';
import { disassemble, tooLarge } from './toolchain.ts';
import { TRACE_ARGUMENTS, type TraceReader } from './trace.ts';

const HEADLESS = ['-nodefaults', '-nic', 'none', '-display', 'none'];

/** Each instruction takes 2^7 ns of the board's time, which is at least one tick of every board's clock. */
const INSTRUCTION_SHIFT = 7;
const COUNTING = ['-icount', `shift=${INSTRUCTION_SHIFT},sleep=off`];

/** Of a run without a trace. The clock wraps after about a billion instructions. */
export function instructionsIn({ clock }: Board, ticks: number): number {
  return Math.round((ticks * 1000) / clock.megahertz / 2 ** INSTRUCTION_SHIFT);
}

export async function emulate(
  space: Workspace,
  core: Core,
  image: string,
  samples: readonly Sample[],
  trace?: TraceReader,
): Promise<HarnessResult[]> {
  await writeSamples(space, samples);
  const { emulator, emulatorArguments } = core.architecture;
  const args = ['-machine', core.board.machine, ...emulatorArguments, ...HEADLESS, '-semihosting', '-kernel', image];
  const exit = trace
    ? await attempt(emulator, [...args, ...TRACE_ARGUMENTS], space, (chunk) => trace.push(chunk))
    : await attempt(emulator, [...args, ...COUNTING], space);
  if (exit.status === EXIT.memory) throw tooLarge(core, 'arena, inputs and outputs', core.board.heap);
  if (exit.status === EXIT.fault) throw new QcError(await describeFault(space, core, image));
  return readResults(space, { ...exit, stderr: trace?.messages.join('\n') ?? exit.stderr }, samples.length);
}

async function describeFault(space: Workspace, core: Core, image: string): Promise<string> {
  const details = await readFile(join(space.folder, 'fault.bin'));
  const [address, status] = [details.readUInt32LE(0), details.readUInt32LE(4)];
  const cause = core.architecture.faultCause(status) ?? `fault status 0x${status.toString(16)}`;
  const { instructions, symbols } = await disassemble(space, core, image);
  const instruction = instructions.get(address);
  const routine = [...symbols].findLast(([, start]) => start <= address)?.[0];
  const place = instruction ? ` (${instruction.mnemonic} ${instruction.operands}, in ${routine})` : '';
  return (
    `The emulated ${core.name} faulted on ${cause} at 0x${address.toString(16)}${place}. ` +
    'This is a fault in qc; please report it.'
  );
}
