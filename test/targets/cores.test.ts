import { expect, it } from 'vitest';
import { findTarget } from '../../targets/index.ts';
import { runOnTarget } from '../../targets/run/index.ts';
import { handwrittenBuild, sampleOf } from '../support/handwritten.ts';

it.each([
  ['cortex-m0plus', '__asm__ volatile("ldr r0, [%0]" : : "l"((uintptr_t)in | 1) : "r0");', /an unaligned access/],
  ['rv32', '__asm__ volatile("unimp");', /an instruction that the core lacks.*in net_run/],
])('reports a fault on %s', async (name, code, message) => {
  const { runner } = await findTarget(name);
  await expect(runOnTarget(runner, handwrittenBuild(code), [sampleOf(1, 2, 3, 4)])).rejects.toThrow(message);
});
