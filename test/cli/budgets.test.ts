import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { bench, compile, run } from '../../index.ts';
import { qc, scratchFolder } from '../support/cli.ts';
import { EXAMPLE } from '../support/shared.ts';

const MODEL = join(EXAMPLE, 'model.onnx');
const M4 = { target: 'cortex-m4' } as const;

afterEach(() => vi.unstubAllEnvs());

const footprintIn = ({ notes }) => /(\d+) bytes of flash and (\d+) of RAM/.exec(notes.join())?.slice(1).map(Number);

describe('a budget', () => {
  it('that is too small writes nothing, names layers, and gives a figure that can be met', async () => {
    const folder = join(scratchFolder(), 'out');
    const { status, stderr } = qc('compile', MODEL, '--target', 'cortex-m4', '--max-ram', '1k', '-o', folder);
    expect(status).toBe(1);
    expect(stderr).toMatch(/--max-ram 1024.*measured.*Largest layers: ".+" \(\d+ bytes/);
    expect(existsSync(folder)).toBe(false);

    const smallest = Number(/takes (\d+) bytes of RAM/.exec(stderr)?.[1]);
    expect(Number(/\((\d+) bytes of arena/.exec(stderr)?.[1])).toBeLessThanOrEqual(smallest);
    expect(smallest).toBeLessThan((await compile(MODEL, M4)).report.totals.arenaBytes);
    const [, ram] = footprintIn((await compile(MODEL, { ...M4, maxRam: smallest })).report);
    expect(ram).toBeLessThanOrEqual(smallest);
  }, 120_000);

  it("holds for a WASM module's file", async () => {
    const fileBytes = async (options) => {
      const { files } = await compile(MODEL, { target: 'wasm', ...options });
      return files.find(({ name }) => name.endsWith('.wasm'))?.content.length ?? 0;
    };
    const maxFlash = (await fileBytes({})) - 1;
    expect(await fileBytes({ maxFlash })).toBeLessThanOrEqual(maxFlash);
  }, 60_000);

  it('is refused where no code is generated', async () => {
    await expect(run(MODEL, join(EXAMPLE, 'input.npy'), { maxRam: 100 })).rejects.toThrow('Add --target');
  });

  it('does not mistake a broken compiler for a missing one', async () => {
    const folder = scratchFolder();
    writeFileSync(join(folder, 'gcc'), '#!/bin/sh\necho broken >&2\nexit 1\n', { mode: 0o755 });
    vi.stubEnv('PATH', folder);
    await expect(compile(MODEL, { maxFlash: 2 ** 20 })).rejects.toThrow(/gcc failed.*broken/s);
  });
});

it('without a toolchain, estimates a core with soft floats within 10% and bounds its memory', async () => {
  const target = 'cortex-m0plus';
  const measured = await bench(MODEL, { target });
  vi.stubEnv('PATH', scratchFolder());
  const { report } = await compile(MODEL, { target, maxFlash: 2 ** 20 });
  const error = (estimate, actual) => Math.abs(estimate / actual - 1);
  expect(error(report.totals.estimatedCycles, measured.cycles)).toBeLessThan(0.1);
  expect(error(report.totals.estimatedFlashBytes, measured.flashBytes)).toBeLessThan(0.1);

  expect(report.notes.join()).toMatch(/estimates with a margin.*arm-none-eabi-gcc was not found/);
  const [flash, ram] = footprintIn(report);
  expect(flash).toBeGreaterThanOrEqual(measured.flashBytes);
  expect(ram).toBeGreaterThanOrEqual(measured.ramBytes);
}, 60_000);
