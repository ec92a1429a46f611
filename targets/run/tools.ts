/** Starts outside programs, never through a shell, in a folder that is removed afterwards. */
import { spawn } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { QcError } from '../../compiler/errors.ts';

export interface Tool {
  /** The names it goes by; the first that exists is used. */
  readonly commands: readonly string[];
  /** The Debian packages that provide it, if it is not a program that qc built. */
  readonly packages?: string;
}

/** A program or library is not installed, as opposed to one that ran and failed. */
export class MissingToolError extends QcError {}

export interface Workspace {
  readonly folder: string;
  readonly timeoutSeconds: number;
}

export interface Exit {
  /** The exit code, or the name of the signal that ended the program. */
  readonly status: number | string;
  readonly stdout: string;
  readonly stderr: string;
}

export type Listener = (chunk: Buffer) => void;

const DIAGNOSTIC_CHARACTERS = 4000;

export async function inWorkspace<T>(timeoutSeconds: number, work: (space: Workspace) => Promise<T>): Promise<T> {
  const folder = await mkdtemp(join(tmpdir(), 'qc-'));
  try {
    return await work({ folder, timeoutSeconds });
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/** Gives the tool's standard output, and throws unless it succeeds. */
export async function runTool(tool: Tool, args: readonly string[], space: Workspace): Promise<string> {
  const exit = await attempt(tool, args, space);
  if (exit.status !== 0) throw new QcError(`${tool.commands[0]} failed (${exit.status}):\n${diagnostics(exit)}`);
  return exit.stdout;
}

export function diagnostics({ stderr }: Exit): string {
  return stderr.slice(0, DIAGNOSTIC_CHARACTERS).trimEnd();
}

/** Leaves it to the caller to judge the exit status. A listener takes the standard error as it streams by. */
export async function attempt(
  tool: Tool,
  args: readonly string[],
  space: Workspace,
  listener?: Listener,
): Promise<Exit> {
  for (const command of tool.commands) {
    const exit = await start(command, args, space, listener);
    if (exit) return exit;
  }
  const remedy = tool.packages ? ` On Debian or Ubuntu, install it with: sudo apt-get install ${tool.packages}` : '';
  throw new MissingToolError(`${tool.commands[0]} was not found.${remedy}`);
}

/** Gives undefined where there is no such command. */
function start(
  command: string,
  args: readonly string[],
  { folder, timeoutSeconds }: Workspace,
  listener?: Listener,
): Promise<Exit | undefined> {
  return new Promise((resolve, reject) => {
    // What the tools print is parsed, so it must not be translated.
    const env = { ...process.env, LC_ALL: 'C' };
    const child = spawn(command, args, { cwd: folder, env, stdio: ['ignore', 'pipe', 'pipe'] });
    const stdout: Buffer[] = [];
    const stderr: Buffer[] = [];
    const abandon = (reason: unknown): void => {
      child.kill('SIGKILL');
      reject(reason);
    };
    const timer = setTimeout(
      () => abandon(new QcError(`${command} did not finish within ${timeoutSeconds} s and was stopped.`)),
      timeoutSeconds * 1000,
    );
    child.stdout.on('data', (chunk: Buffer) => stdout.push(chunk));
    child.stderr.on('data', (chunk: Buffer) => {
      try {
        if (listener) listener(chunk);
        else stderr.push(chunk);
      } catch (error) {
        abandon(error);
      }
    });
    child.on('error', (error: NodeJS.ErrnoException) => {
      clearTimeout(timer);
      if (error.code === 'ENOENT') resolve(undefined);
      else reject(new QcError(`${command} could not be started: ${error.message}`));
    });
    child.on('close', (code, signal) => {
      clearTimeout(timer);
      const status = code ?? signal ?? 'unknown';
      resolve({ status, stdout: Buffer.concat(stdout).toString(), stderr: Buffer.concat(stderr).toString() });
    });
  });
}
