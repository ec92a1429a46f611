/** Armv7-M without the DSP extension, as the tiled kernels see it. */
import type { Machine, ScalarCore } from '../../kernel/scalar/machine.ts';
import { type Assembler, assemble } from '../assembler.ts';
import { type Argument, at, type Mnemonic, operation, REGISTERS as R } from '../instructions.ts';

const HAS_THUMB2 = 'defined(__GNUC__) && defined(__thumb2__) && !defined(__ARM_BIG_ENDIAN)';

/** On a Cortex-M3. A long multiply takes 3 to 5, by the size of its operands. */
const CYCLES = { mla: 2, smull: 4 };

function machineOf(asm: Assembler): Machine {
  const slow = (mnemonic: Mnemonic & keyof typeof CYCLES, ...args: readonly Argument[]): void =>
    asm.emit({ ...operation(mnemonic, args), cycles: () => CYCLES[mnemonic] });
  return {
    load: (width, target, base, offset) => asm.load(R[target], at(R[base], offset), width === 'byte' ? 'ldrsb' : 'ldr'),
    store: (width, value, base, offset) => asm.store(R[value], at(R[base], offset), width === 'byte' ? 'strb' : 'str'),
    spill: (value, slot) => asm.store(R[value], asm.slot(slot)),
    reload: (target, slot) => asm.load(R[target], asm.slot(slot)),
    constant: (target, value) => asm.constant(R[target], value),
    addConstant: (target, source, amount) => asm.addConstant(R[target], R[source], amount),
    apply(op, target, other, spare) {
      if (op === 'mulhi') slow('smull', R[spare], R[target], R[target], R[other]);
      else asm.op(op === 'shr' ? 'asr' : op, R[target], R[target], R[other]);
    },
    shiftLeft: (target, count) => asm.op('lsl', R[target], R[target], count),
    addOwnBit(target, position, spare) {
      asm.op('ubfx', R[spare], R[target], position, 1);
      asm.op('add', R[target], R[target], R[spare]);
    },
    addShifted: (op, target, other, count) =>
      asm.op(op, R[target], R[target], R[other], count < 0 ? `asr #${-count}` : `lsl #${count}`),
    multiplyAdd: (target, left, right, addend) => slow('mla', R[target], R[left], R[right], R[addend]),
    prepareClamp:
      ({ min, max }) =>
      (target) => {
        const limit = (condition: 'lt' | 'gt', bound: number): void => {
          asm.op(bound < 0 ? 'cmn' : 'cmp', R[target], Math.abs(bound));
          asm.opIf(condition, bound < 0 ? 'mvn' : 'mov', R[target], bound < 0 ? ~bound : bound);
        };
        const isMask = max >= 0 && (max & (max + 1)) === 0;
        const bits = 32 - Math.clz32(max);
        if (isMask && min === 0) asm.op('usat', R[target], bits, R[target]);
        else if (isMask && min === ~max) asm.op('ssat', R[target], bits + 1, R[target]);
        else {
          limit('lt', min);
          limit('gt', max);
        }
      },
    countDown: (counter, turns, body) => asm.countDown(R[counter], turns, body),
  };
}

export const v7mCore: ScalarCore = {
  name: 'v7m',
  registers: R.length,
  boundRegisters: 0,
  reach: 4095,
  tile: { pixels: 3, filters: 2 },
  pairedTile: { pixels: 2, filters: 3 },
  denseFilters: 4,
  depthwisePixels: 6,
  assemble: ({ registers, slots }, build) =>
    assemble({ condition: HAS_THUMB2, slots, uses: R.slice(0, registers) }, (asm) => build(machineOf(asm))),
};
