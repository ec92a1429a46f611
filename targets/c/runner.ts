/** Runs generated C natively. Code for a tuned target runs here too, through its portable fallbacks. */
import { join } from 'node:path';
import type { Build, Measurement, Runner, RunOptions, Sample } from '../run/runner.ts';
import { attempt, inWorkspace, runTool, type Tool, type Workspace } from '../run/tools.ts';
import {
  CLANG,
  type Compiler,
  compileHarness,
  compileModel,
  optionFlags,
  RECORDING_HOOK,
  sectionSizes,
  timeoutFor,
  writeSources,
} from './run-build.ts';
import { type HarnessResult, readResults, writeSamples } from './run-protocol.ts';

const GCC: Tool = { commands: ['gcc', 'cc'], packages: 'gcc libc6-dev' };
const SIZE: Tool = { commands: ['size'], packages: 'binutils' };
const SANITIZER_FLAGS = ['-g', '-fsanitize=address,undefined', '-fno-sanitize-recover=all', '-DQC_SANITIZED'];
const TIMED_RUNS = 25;

export const hostRunner: Runner = {
  run: (build, samples, options) =>
    inWorkspace(timeoutFor(samples.length, options), async (space) => {
      await buildProgram(space, build, options, options.keepLayers ? RECORDING_HOOK : undefined);
      return execute(space, samples);
    }),
  measure: (build, sample, options) =>
    inWorkspace(timeoutFor(TIMED_RUNS, options), (space) => measure(space, build, sample, options)),
  sizes: (build, _sample, options) =>
    inWorkspace(timeoutFor(1, options), async (space) => {
      const { flashBytes } = await sectionSizes(space, SIZE, await buildProgram(space, build, options));
      return { flashBytes, ramBytes: null };
    }),
};

async function measure(space: Workspace, build: Build, sample: Sample, options: RunOptions): Promise<Measurement> {
  const model = await buildProgram(space, build, options);
  const results = await execute(space, new Array<Sample>(TIMED_RUNS).fill(sample));
  const { flashBytes } = await sectionSizes(space, SIZE, model);
  return {
    method:
      `Built for this computer with ${options.compiler ?? 'gcc'} ${optionFlags(options)[0]}: flash is the size of ` +
      `its object code, and the time is the best of ${TIMED_RUNS} runs.`,
    flashBytes,
    ramBytes: null,
    arenaBytes: results[0].arenaBytes,
    stackBytes: null,
    instructions: null,
    cycles: null,
    microseconds: Math.min(...results.map((result) => result.ticks)),
    layers: null,
  };
}

/** Gives the model's own object files. */
async function buildProgram(space: Workspace, build: Build, options: RunOptions, hook?: string): Promise<string[]> {
  const compiler: Compiler = {
    tool: options.compiler === 'clang' ? CLANG : GCC,
    flags: [...optionFlags(options), ...(options.sanitize ? SANITIZER_FLAGS : [])],
  };
  await writeSources(space, build, options);
  const model = await compileModel(space, compiler, build, { name: 'model', hook });
  const harness = await compileHarness(space, compiler, 'host');
  await runTool(compiler.tool, [...compiler.flags, ...model, ...harness, '-o', 'program'], space);
  return model;
}

async function execute(space: Workspace, samples: readonly Sample[]): Promise<HarnessResult[]> {
  await writeSamples(space, samples);
  const exit = await attempt({ commands: [join(space.folder, 'program')] }, [], space);
  return readResults(space, exit, samples.length);
}
