/** RV32IMC, as the tiled kernels see it. */
import type { Machine, ScalarCore } from '../kernel/scalar/machine.ts';
import { type Assembler, assemble, REGISTERS as R, TEMPORARY } from './assembler.ts';

const MNEMONICS = { add: 'add', mul: 'mul', mulhi: 'mulh', shr: 'sra' } as const;

/** After a ReLU, about half of all values meet the lower bound. */
const BELOW_RANGE = 0.5;

function machineOf(asm: Assembler): Machine {
  return {
    load: (width, target, base, offset) => asm.access(width === 'byte' ? 'lb' : 'lw', R[target], R[base], offset),
    store: (width, value, base, offset) => asm.access(width === 'byte' ? 'sb' : 'sw', R[value], R[base], offset),
    spill: (value, slot) => asm.access('sw', R[value], 'sp', 4 * slot),
    reload: (target, slot) => asm.access('lw', R[target], 'sp', 4 * slot),
    constant: (target, value) => asm.constant(R[target], value),
    addConstant: (target, source, amount) => asm.addConstant(R[target], R[source], amount),
    apply: (op, target, other) => asm.op(MNEMONICS[op], R[target], R[target], R[other]),
    shiftLeft: (target, count) => asm.op('slli', R[target], R[target], count),
    addOwnBit(target, position, spare) {
      asm.op('srli', R[spare], R[target], position);
      asm.op('andi', R[spare], R[spare], 1);
      asm.op('add', R[target], R[target], R[spare]);
    },
    addShifted(op, target, other, count) {
      asm.op(count < 0 ? 'srai' : 'slli', TEMPORARY, R[other], Math.abs(count));
      asm.op(op, R[target], R[target], TEMPORARY);
    },
    multiplyAdd(target, left, right, addend) {
      asm.op('mul', TEMPORARY, R[left], R[right]);
      asm.op('add', R[target], R[addend], TEMPORARY);
    },
    prepareClamp({ min, max }, [low, high]) {
      asm.constant(R[low], min);
      asm.constant(R[high], max);
      return (target) => {
        asm.ifLess(R[target], R[low], BELOW_RANGE, () => asm.addConstant(R[target], R[low], 0));
        asm.ifLess(R[high], R[target], 0, () => asm.addConstant(R[target], R[high], 0));
      };
    },
    countDown: (counter, turns, body) => asm.countDown(R[counter], turns, body),
  };
}

export const rv32Core: ScalarCore = {
  name: 'rv32',
  registers: R.length,
  boundRegisters: 2,
  reach: 2047,
  tile: { pixels: 4, filters: 4 },
  pairedTile: { pixels: 4, filters: 4 },
  denseFilters: 8,
  depthwisePixels: 8,
  assemble: (frame, build) => assemble(frame, (asm) => build(machineOf(asm))),
};
