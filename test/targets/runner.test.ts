import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { tensor } from '../../compiler/graph/tensor.ts';
import { boardRunner } from '../../targets/board/runner.ts';
import { hostRunner } from '../../targets/c/runner.ts';
import { CORTEX_M4 } from '../../targets/cortex-m/cores.ts';
import { bytesOf, tensorOf } from '../../targets/run/bytes.ts';
import { describeMismatch, runOnTarget, verifyOnTarget } from '../../targets/run/index.ts';
import { buildWithArena, handwrittenBuild, sampleOf } from '../support/handwritten.ts';

const board = boardRunner(CORTEX_M4);
const samples = [sampleOf(1, 2, 3, 4), sampleOf(-128, 127, 9, 0), sampleOf(5, 6, 9, 8)];

afterEach(() => vi.unstubAllEnvs());

describe.each([
  ['the host', hostRunner],
  ['the board', board],
])('on %s', (_, runner) => {
  it.each([
    ['gcc', 'O2'],
    ['gcc', 'O0'],
    ['clang', 'Os'],
  ] as const)('runs every sample, built with %s -%s', async (compiler, optimisation) => {
    const options = { compiler, optimisation, strict: true };
    expect(await runOnTarget(runner, handwrittenBuild(), samples, options)).toEqual(samples);
  });

  it('names the first layer that differs, not those that inherit the difference', async () => {
    const { mismatch } = await verifyOnTarget(
      runner,
      handwrittenBuild('if (in[2] == 9) out[2] = out[3] = 7;'),
      samples,
    );
    expect(mismatch).toMatchObject({ sample: 1, layer: 1, element: 2, actual: 7, expected: 9, differing: 2 });
    expect(mismatch && describeMismatch(mismatch)).toMatch(/"middle".*element 2 is 7 on the target and 9/);
  });

  it('fills the arena with new garbage for each sample', async () => {
    const build = buildWithArena(16, 'memcpy(out, m->arena + 8, 4);');
    const outputs = await runOnTarget(runner, build, samples);
    expect(new Set(outputs.map(([output]) => output.data.join())).size).toBe(samples.length);
  });

  it('notices a write past the arena', async () => {
    const run = runOnTarget(runner, handwrittenBuild('((volatile int8_t *)out)[in[3]] = 0;'), samples);
    await expect(run).rejects.toThrow(/outside its arena/);
  });

  it('stops code that never ends', async () => {
    const build = handwrittenBuild('while (*(volatile int8_t *)in) {}');
    await expect(runOnTarget(runner, build, samples, { timeoutSeconds: 1 })).rejects.toThrow(/within 1 s/);
  });
});

describe('the host', () => {
  it('catches a read one byte past the arena under the sanitizers', async () => {
    const options = { sanitize: true };
    expect(await runOnTarget(hostRunner, handwrittenBuild(), samples, options)).toEqual(samples);
    const run = runOnTarget(hostRunner, handwrittenBuild('out[0] = out[in[3]];'), samples, options);
    await expect(run).rejects.toThrow(/heap-buffer-overflow|runtime error/);
  });

  it('refuses a warning in a strict build, and leaves no files behind', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'runner-'));
    vi.stubEnv('TMPDIR', folder);
    const run = runOnTarget(hostRunner, handwrittenBuild('int idle;'), samples, { strict: true });
    await expect(run).rejects.toThrow(/unused variable/);
    expect(readdirSync(folder)).toEqual([]);
    rmSync(folder, { recursive: true });
  });
});

describe('the board', () => {
  it('says where the core faulted', async () => {
    const run = runOnTarget(board, handwrittenBuild('__asm__ volatile("udf #0");'), samples);
    await expect(run).rejects.toThrow(/faulted on an instruction that the core lacks at 0x\w+ \(udf #0, in net_run\)/);
  });

  it('holds an arena larger than its main RAM', async () => {
    expect(await runOnTarget(board, buildWithArena(6 << 20), [samples[0]])).toEqual([samples[0]]);
  });

  it('refuses a model that does not fit', async () => {
    await expect(runOnTarget(board, buildWithArena(17 << 20), samples)).rejects.toThrow(/arena.*16 MiB.*--target c/);
    const heavy = handwrittenBuild('static const int8_t weights[5 << 20] = {1}; out[0] = weights[in[0]];');
    await expect(runOnTarget(board, heavy, samples)).rejects.toThrow(/weights do not fit the 4 MiB/);
  });
});

it('gives the install command for a missing tool', async () => {
  vi.stubEnv('PATH', join(tmpdir(), 'no-such-folder'));
  await expect(runOnTarget(board, handwrittenBuild(), samples)).rejects.toMatchObject({
    name: 'QcError',
    message: expect.stringMatching(/arm-none-eabi-gcc was not found.*apt-get install gcc-arm-none-eabi/),
  });
});

it('refuses samples that the model cannot take', async () => {
  const floats = [[tensor('float32', [4], [1, 2, 3, 4])]];
  await expect(runOnTarget(hostRunner, handwrittenBuild(), floats)).rejects.toThrow(/int8.*float32/);
  await expect(runOnTarget(hostRunner, handwrittenBuild(), [])).rejects.toThrow(/no samples/);
});

it('passes int64 as integers, though tensors hold it in doubles', () => {
  const values = tensor('int64', [2], [-2, 2 ** 40]);
  expect(Buffer.from(bytesOf(values)).toString('hex')).toBe('feffffffffffffff0000000000010000');
  expect(tensorOf(bytesOf(values), 'int64', [2])).toEqual(values);
});
