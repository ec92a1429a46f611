import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { assemble } from '../../targets/cortex-m/assembler.ts';
import { tileAssembly } from '../../targets/cortex-m/dsp/conv/tile-assembly.ts';
import { at, indexed, isImmediate, post } from '../../targets/cortex-m/instructions.ts';

function assembledBytes({ lines }) {
  const folder = mkdtempSync(join(tmpdir(), 'qc-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const object = join(folder, 'routine.o');
  execFileSync('arm-none-eabi-as', ['-mcpu=cortex-m4', '-mthumb', '-o', object], { input: `${lines.join('\n')}\n` });
  return Number(execFileSync('arm-none-eabi-size', [object], { encoding: 'utf8' }).match(/\n\s*(\d+)/)[1]);
}

describe('the Thumb-2 assembler', () => {
  it('knows which values are immediates', () => {
    expect([0, 255, 0x3fc, 0xff000000, 0x00ab00ab, 0xab00ab00, -1].filter((value) => !isImmediate(value))).toEqual([]);
    expect([257, 0x1fe1, 0xf000000f, 0x00ab00ac].filter(isImmediate)).toEqual([]);
  });

  it('prices pipelined loads, and loops by their turns', () => {
    const { cycles, stackBytes } = assemble({ uses: ['r4'], slots: 2 }, (asm) =>
      asm.countDown(
        'r1',
        ([, turns]) => turns,
        () => {
          asm.load('r2', post('r0', 4));
          asm.load('r3', at('r0'));
          asm.load('r4', at('r3'));
        },
      ),
    );
    const [frame, turn, lastBranchFallsThrough] = [3 + 1 + 1 + 5, 2 + 1 + 2 + 1 + 3, 2];
    expect(cycles([undefined, 10])).toBe(frame + 10 * turn - lastBranchFallsThrough);
    expect(stackBytes).toBe(16);
  });

  it('counts the bytes that the GNU assembler emits', () => {
    const mixed = assemble({ slots: 1 }, (asm) => {
      for (const value of [0, 300, -2, 0x1234, 0x12345678]) asm.constant('r4', value);
      for (const amount of [0, 4, -257, 4095, 70_001, -0x123456]) asm.addConstant('r1', 'r2', amount);
      asm.op('cmp', 'r0', 1);
      asm.ifElse(
        'eq',
        0.5,
        () => asm.load('r0', indexed('r1', 'r2'), 'ldrsb'),
        () => asm.store('r9', asm.slot(0)),
      );
      asm.repeat('r3', 5, () => asm.loadMultiple('r0', ['r1', 'r2']));
    });
    const format = { filters: 7, steps: 70, pairing: 'merged' } as const;
    const tile = tileAssembly({ format, pixels: 2, advance: 20, outputPitch: 7, unroll: 18, meanCount: 1 });
    for (const routine of [mixed, tile]) expect(routine.bytes).toBe(assembledBytes(routine));
  });
});
