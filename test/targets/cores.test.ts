import { beforeAll, describe, expect, it } from 'vitest';
import { findTarget } from '../../targets/index.ts';
import { runOnTarget } from '../../targets/run/index.ts';
import { expectMatchesReference } from '../support/conformance.ts';
import { handwrittenBuild, sampleOf } from '../support/handwritten.ts';
import { mixedModel } from '../support/mixed-model.ts';

it.each([
  ['cortex-m0plus', '__asm__ volatile("ldr r0, [%0]" : : "l"((uintptr_t)in | 1) : "r0");', /an unaligned access/],
  ['rv32', '__asm__ volatile("unimp");', /an instruction that the core lacks.*in net_run/],
])('reports a fault on %s', async (name, code, message) => {
  const { runner } = await findTarget(name);
  await expect(runOnTarget(runner, handwrittenBuild(code), [sampleOf(1, 2, 3, 4)])).rejects.toThrow(message);
});

describe('a mixed model', () => {
  let model: Awaited<ReturnType<typeof mixedModel>>;
  beforeAll(async () => {
    model = await mixedModel();
  });

  it.each([
    ['cortex-m0plus', 'gcc', 'O0'],
    ['cortex-m0plus', 'clang', 'O1'],
    ['cortex-m3', 'gcc', 'O1'],
    ['cortex-m3', 'clang', 'O2'],
    ['cortex-m4', 'gcc', 'O2'],
    ['cortex-m4', 'clang', 'O3'],
    ['cortex-m55', 'gcc', 'O3'],
    ['cortex-m55', 'clang', 'O0'],
    ['rv32', 'gcc', 'O0'],
    ['rv32', 'clang', 'O1'],
    ['cortex-m0', 'gcc', 'Os'],
    ['cortex-m7', 'clang', 'Os'],
    ['cortex-m33', 'gcc', 'O0'],
    ['cortex-m85', 'clang', 'O2'],
  ] as const)(
    'builds without a warning and equals the reference on %s with %s -%s',
    async (name, compiler, optimisation) => {
      const { steps } = await expectMatchesReference(model.program, name, {
        compiler,
        optimisation,
        samples: model.samples,
      });
      expect(steps.map((step) => step.kernel).join(), 'kernels').toMatch(/packed|plane/);
    },
  );
});

it.each(['cortex-m4', 'cortex-m55', 'rv32'])(
  'counts as many instructions by the clock as by the trace on %s',
  async (name) => {
    const { runner } = await findTarget(name);
    const build = handwrittenBuild('for (volatile int i = 0; i < 2000; i++) {}');
    const counted = await runner.count(build, sampleOf(1, 2, 3, 4), {});
    const traced = await runner.measure(build, sampleOf(1, 2, 3, 4), {});
    expect(traced.instructions).toBeGreaterThan(8000);
    expect(Math.abs(counted.instructions - traced.instructions)).toBeLessThan(16);
  },
);
