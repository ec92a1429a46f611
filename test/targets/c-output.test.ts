import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, it } from 'vitest';
import { QcError } from '../../compiler/errors.ts';
import { planProgram } from '../../compiler/plan/index.ts';
import { cTarget } from '../../targets/c/target.ts';
import { implement } from '../../targets/kernel/implement.ts';
import { portableKernels } from '../../targets/kernel/portable/index.ts';
import { readable, routine, writable } from '../../targets/kernel/routine.ts';
import { anyLayer, convLayer, mapLayer, programOf } from '../support/layers.ts';

const STRICT = ['-std=c99', '-Wall', '-Wextra', '-pedantic', '-Werror'];
const M4 = ['-mcpu=cortex-m4', '-mthumb', '-mfpu=fpv4-sp-d16', '-mfloat-abi=hard', '-ffreestanding'];
const ARM_COMPILERS = [['arm-none-eabi-gcc'], ['clang-19', '--target=arm-none-eabi']];

const portable = cTarget({ name: 'c', flags: [], kernels: portableKernels });
const folder = mkdtempSync(join(tmpdir(), 'qc-c-'));
afterAll(() => rmSync(folder, { recursive: true }));

async function emit(layers, name, target = portable) {
  const files = await target.emit(planProgram(programOf(layers), target), name);
  for (const file of files) writeFileSync(join(folder, file.name), file.content);
  return Object.fromEntries(files.map((file) => [file.name, `${file.content}`]));
}

function run(command, ...args) {
  return execFileSync(command, args, { cwd: folder, encoding: 'utf8', stdio: 'pipe' });
}

const randomLayers = () => fc.sample(anyLayer, { seed: 3, numRuns: 25 });
const dense = (spec = {}) => convLayer({ inputChannels: 8, outputChannels: 4, ...spec });
const negate = () =>
  mapLayer({
    loops: [3],
    inputRange: { min: -9, max: 9 },
    epilogue: [{ kind: 'table', first: -9, fractionBits: 0, values: Array.from({ length: 19 }, (_, i) => 9 - i) }],
  });

describe('generated C', () => {
  it.each(['gcc', 'clang-19'])('builds under %s without a warning, a library or a mutable global', async (compiler) => {
    await emit(randomLayers(), 'strict');
    run(compiler, ...STRICT, '-O2', '-fno-stack-protector', '-c', 'strict.c');
    const symbols = run('nm', 'strict.o')
      .trim()
      .split('\n')
      .map((line) => line.slice(17));
    expect(symbols.filter((symbol) => !/^([tr] |T strict_|U mem(set|cpy|move)$)/.test(symbol))).toEqual([]);
  });

  it('is the same on every run', async () => {
    expect(await emit(randomLayers(), 'again')).toEqual(await emit(randomLayers(), 'again'));
  });

  it('links two models into one C++ program, with copies and without', async () => {
    await emit([negate()], 'first');
    await emit([negate(), negate()], 'qc');
    writeFileSync(
      join(folder, 'main.cpp'),
      `#include <stdio.h>
      #include "first.h"
      #include "qc.h"
      int main() {
        first_t a; qc_t b;
        const first_input_t x[FIRST_INPUT_LEN] = {1, -2, 3};
        qc_output_1_t y[QC_OUTPUT_1_LEN];
        first_init(&a); qc_init(&b);
        first_set_input(&a, x);
        first_run(&a);
        qc_set_input(&b, x);
        for (int i = 0; i < QC_NATIVE_INPUT_1_LEN; i++) qc_native_input_1(&b)[i] = first_native_output(&a)[i] * 2;
        qc_run(&b);
        qc_get_output_1(&b, y);
        printf("%d %d %d", y[0], y[1], y[2]);
      }`,
    );
    run('clang-19', '-std=c++11', ...STRICT.slice(1), '-c', 'main.cpp');
    run('gcc', ...STRICT, 'first.c', 'qc.c', 'main.o', '-o', 'both');
    expect(run('./both')).toBe('2 -4 6');
  });

  it('keeps names from the model inside comments', async () => {
    const names = [
      '*/ escaped /*',
      '/* escaped',
      'a??/\nescaped',
      'a*\\\n/ escaped',
      '\u202eescaped\u00e9\0',
      'escaped\\',
    ];
    const program = programOf(names.map((name) => ({ ...dense(), origin: { name, operator: name } })));
    const inputs = program.inputs.map((port, index) => ({ ...port, name: names[index] }));
    const files = await portable.emit(planProgram({ ...program, inputs }, portable), 'named');
    for (const { name, content } of files) {
      expect(content).toMatch(/^[ -~\n]*$/);
      writeFileSync(join(folder, name), content);
    }
    expect(files[1].content).toContain('escaped');
    expect(run('gcc', ...STRICT, '-E', '-P', 'named.c')).not.toContain('escaped');
  });

  it.each(['int8', 'stdint', '../up', '1st'])('refuses the name %s', async (name) => {
    await expect(emit([dense()], name)).rejects.toThrow(QcError);
  });

  it.each(ARM_COMPILERS)('gives %s no float multiply and add to fuse', async (compiler, ...flags) => {
    const epilogue = [
      { kind: 'to-float' },
      { kind: 'float', fn: 'mul', operand: [Math.fround(0.3)] },
      { kind: 'float', fn: 'add', operand: [Math.fround(0.7)] },
    ] as const;
    await emit([mapLayer({ loops: [9], epilogue, outputType: 'float32' })], 'floats');
    const listing = run(compiler, ...flags, ...M4, '-O3', '-ffp-contract=fast', '-S', '-o', '-', 'floats.c');
    expect(listing).toContain('vmul.f32');
    expect(listing).not.toMatch(/vfn?m[as]/);
  });

  it('holds equal routines once, as the cost model says', async () => {
    const layers = [dense({ seed: 1 }), dense({ seed: 2 })];
    const tiled = cTarget({ ...portable, kernels: portableKernels.filter(({ name }) => name !== 'conv') });
    const source = (await emit(layers, 'shared', tiled))['shared.c'];
    const keys = planProgram(programOf(layers), tiled).steps.flatMap((step) => [
      ...step.implementation.cost.code.keys(),
    ]);
    expect(new Set(keys).size).toBeLessThan(keys.length);
    expect(source.match(/^QC_ROUTINE/gm)).toHaveLength(new Set(keys).size);
  });
});

describe('a routine in assembly', () => {
  const [to, from] = [writable('to', 'int8'), readable('from', 'int8')];
  const lines = ['1:', ...Array(600).fill('nop'), 'ldrb r2, [r1]', 'strb r2, [r0]', 'bx lr'];
  const assembly = { condition: 'defined(__ARM_FEATURE_DSP)', lines, bytes: 1206, stackBytes: 0, cycles: () => 606 };
  const move = routine({ name: 'move', parameters: [to, from], assembly }, (code) => code.store(to, 0, from.at(0)));
  const kernel = {
    name: 'move',
    implement: (layer) => [implement(layer, {}, (code, { inputs, output }) => code.call(move, output, inputs[0]))],
  };
  const emitTuned = () =>
    emit([mapLayer({ loops: [1], epilogue: [] })], 'tuned', cTarget({ ...portable, kernels: [kernel] }));

  it.each(ARM_COMPILERS)('builds under %s at any level', async (compiler, ...flags) => {
    await emitTuned();
    for (const level of ['-O0', '-Os', '-O3']) {
      run(compiler, ...flags, ...M4, ...STRICT, level, '-c', 'tuned.c');
      expect(run('arm-none-eabi-objdump', '-d', 'tuned.o')).toMatch(/ldrb\s+r2, \[r1, #0\]\n.*strb\s+r2/);
    }
  });

  it('falls back quietly on the host, and with one message on Arm', async () => {
    await emitTuned();
    const messages = (compiler, ...flags) => {
      const { status, stderr } = spawnSync(compiler, [...flags, ...STRICT, '-c', 'tuned.c'], {
        cwd: folder,
        encoding: 'utf8',
      });
      expect(status).toBe(0);
      return stderr.match(/#pragma message:/g)?.length ?? 0;
    };
    expect(messages('gcc')).toBe(0);
    expect(messages('arm-none-eabi-gcc', '-mcpu=cortex-m3', '-mthumb')).toBe(1);
  });
});
