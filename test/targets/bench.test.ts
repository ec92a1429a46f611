import { describe, expect, it } from 'vitest';
import { boardRunner } from '../../targets/board/runner.ts';
import { type Span, TraceReader } from '../../targets/board/trace.ts';
import { hostRunner } from '../../targets/c/runner.ts';
import { CORTEX_M4 } from '../../targets/cortex-m/cores.ts';
import { benchOnTarget } from '../../targets/run/index.ts';
import { handwrittenBuild, sampleOf } from '../support/handwritten.ts';

const board = boardRunner(CORTEX_M4);
const samples = [sampleOf(1, 2, 3, 4)];

/** Each instruction with its cycles by the Cortex-M4 Technical Reference Manual. */
const LOOP_BODY = [
  ['push {r4, r5, r6}', 4],
  ['mov r4, sp', 1],
  ['movs r5, #0', 1],
  ['sub sp, #8', 1],
  ['str r4, [sp]', 1],
  ['ldr r6, [sp]', 2],
  ['ldr r1, [r6]', 2], // its address waits for the load before
  ['ldr r2, [r4, #4]', 1], // pipelined
  ['smlad r3, r1, r2, r3', 1],
  ['str r1, [r4, r5]', 2],
  ['ldrd r1, r2, [r4]', 3],
  ['vpush {d8-d9}', 5],
  ['vdiv.f32 s16, s17, s18', 14],
  ['vpop {d8-d9}', 5],
  ['add sp, #8', 1],
  ['pop {r4, r5, r6}', 4],
  ['subs r0, #1', 1],
  ['bne 1b', 3], // taken
] as const;

function loopBuild(turns: number) {
  const lines = [`movw r0, #${turns}`, '1:', ...LOOP_BODY.map(([line]) => line)].join('\\n');
  return handwrittenBuild(`__asm__ volatile("${lines}" ::: "r0", "r1", "r2", "r3", "cc", "memory");`);
}

describe('measuring on the board', () => {
  it('counts a loop as the manual does, and charges it to its own layer', async () => {
    const short = await benchOnTarget(board, loopBuild(1), samples);
    const long = await benchOnTarget(board, loopBuild(5001), samples);
    const turnCycles = LOOP_BODY.reduce((sum, [, cycles]) => sum + cycles, 0);
    const added = long.layers.map(({ instructions, cycles }, i) => [
      instructions - short.layers[i].instructions,
      Number(cycles) - Number(short.layers[i].cycles),
    ]);
    expect(added).toEqual([
      [0, 0],
      [5000 * LOOP_BODY.length, 5000 * turnCycles],
      [0, 0],
    ]);
    expect(Number(long.cycles) - Number(short.cycles)).toBe(5000 * turnCycles);
    expect(short.instructions, "nothing of the harness's own").toBeLessThan(LOOP_BODY.length + 40);
  });

  it('finds the tables in flash, and the statics and the stack in RAM', async () => {
    const build = handwrittenBuild(`static const int8_t table[10000] = {1};
      static volatile int8_t kept[300];
      volatile int8_t local[2000];
      for (int i = 0; i < 2000; i++) local[i] = table[in[0] + i];
      kept[in[0]] = local[in[1]];`);
    const { flashBytes, ramBytes, arenaBytes, stackBytes } = await benchOnTarget(board, build, samples);
    expect(flashBytes).toBeGreaterThan(10_000);
    expect(flashBytes).toBeLessThan(10_200);
    expect(stackBytes).toBeGreaterThanOrEqual(2000);
    expect(stackBytes).toBeLessThan(2064);
    expect(arenaBytes).toBe(8);
    expect(ramBytes).toBe(8 + 300 + Number(stackBytes));
  });
});

it('reports no device figures for the host', async () => {
  const result = await benchOnTarget(hostRunner, handwrittenBuild(), samples);
  expect(result).toMatchObject({ arenaBytes: 8, ramBytes: null, instructions: null, cycles: null, layers: [] });
  expect(result.flashBytes).toBeGreaterThan(0);
});

it('reads a trace in any chunks, with or without a disassembler, and drops blocks that did not run', () => {
  const log = `IN: first
0x00000100:  2300       movs     r3, #0
0x00000102:  e7fd       b        #0x200

Trace 0: 0x7f00 [00800408/00000100/00000110/ff000200] first
IN: second
0x00000200:  
OBJD-T: 01330193
OBJD-T: f9dd

Trace 0: 0x7f40 [00800408/00000200/00000110/ff000200] second
Stopped execution of TB chain before 0x7f40 [00000200] second
Trace 0: 0x7f40 [00800408/00000200/00000110/ff000200] second
Trace 0: 0x7f00 [00800408/00000100/00000110/ff000200] first
`;
  const spans: Span[] = [];
  const reader = new TraceReader((span) => spans.push(span));
  for (let at = 0; at < log.length; at += 7) reader.push(Buffer.from(log.slice(at, at + 7)));
  expect(spans).toEqual([
    { start: 0x100, last: 0x102 },
    { start: 0x200, last: 0x205 },
  ]);
});
