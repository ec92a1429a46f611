/** The targets by name. Each is loaded on demand, so that none pays for another's dependencies. */
import { QcError } from '../compiler/errors.ts';
import type { Goal, Target } from '../compiler/plan/target.ts';
import { quoted } from '../compiler/text.ts';
import { hostRunner } from './c/runner.ts';
import { cTarget } from './c/target.ts';
import { CORTEX_M4, type Core } from './cortex-m/board/cores.ts';
import { boardRunner } from './cortex-m/board/runner.ts';
import { portableKernels } from './kernel/portable/index.ts';
import type { Runner } from './run/runner.ts';

export const TARGET_NAMES = ['c', 'cortex-m', 'cortex-m4', 'wasm'] as const;

export type TargetName = (typeof TARGET_NAMES)[number];

export interface RunnableTarget {
  readonly target: Target<unknown>;
  readonly runner: Runner;
}

export interface TargetOptions {
  /** The goal that plans will have; `speed` by default. */
  readonly optimize?: Goal;
  /** False keeps a WASM module to the instructions of WASM 1.0. */
  readonly simd?: boolean;
}

const LOADERS: Readonly<Record<TargetName, (options: TargetOptions) => Promise<RunnableTarget>>> = {
  c: async () => ({ target: cTarget({ name: 'c', flags: [], kernels: portableKernels }), runner: hostRunner }),
  'cortex-m': () => withDsp(CORTEX_M4),
  'cortex-m4': () => withDsp(CORTEX_M4),
  wasm: async ({ optimize = 'speed', simd = true }) => (await import('./wasm/target.ts')).wasmTarget(optimize, simd),
};

export function isTargetName(name: string): name is TargetName {
  return Object.hasOwn(LOADERS, name);
}

export async function findTarget(name: string, options: TargetOptions = {}): Promise<RunnableTarget> {
  if (options.simd === false && name !== 'wasm') {
    throw new QcError('--no-simd applies only to WASM. Add --target wasm, or leave it out.');
  }
  if (isTargetName(name)) return LOADERS[name](options);
  throw new QcError(`There is no target ${quoted(name)}. Choose one of: ${TARGET_NAMES.join(', ')}.`);
}

async function withDsp(core: Core): Promise<RunnableTarget> {
  const { dspKernels } = await import('./cortex-m/dsp/index.ts');
  const kernels = [...dspKernels, ...portableKernels];
  return { target: cTarget({ name: core.name, flags: core.flags, kernels }), runner: boardRunner(core) };
}
