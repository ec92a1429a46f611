/** Builds whole routines in RV32IM, and counts their instructions and their bytes once compressed. */
import { invariant } from '../../compiler/errors.ts';
import type { Assembly } from '../kernel/routine.ts';

const HAS_RV32M = 'defined(__GNUC__) && defined(__riscv_mul) && __riscv_xlen == 32 && !defined(__riscv_32e)';

/** Arguments first, and those that need saving last. */
// biome-ignore format: rows read better
export const REGISTERS = [
  'a0', 'a1', 'a2', 'a3', 'a4', 'a5', 'a6', 'a7', 't0', 't1', 't2', 't3', 't4', 't5',
  's0', 's1', 's2', 's3', 's4', 's5', 's6', 's7', 's8', 's9', 's10', 's11', 'ra',
] as const;

/** Holds a value from one instruction to the next, and is in no routine's list. */
export const TEMPORARY = 't6';

export type Register = (typeof REGISTERS)[number] | typeof TEMPORARY | 'sp' | 'zero';
type Mnemonic = 'add' | 'addi' | 'andi' | 'mul' | 'mulh' | 'slli' | 'sra' | 'srai' | 'srli' | 'sub';

const STACK_ALIGNMENT = 16;

function fits(value: number, bits: number): boolean {
  return value >= -(2 ** (bits - 1)) && value < 2 ** (bits - 1);
}

/** Whether every compressed instruction can name it. */
function isPopular(register: Register): boolean {
  return /^(a[0-5]|s[01])$/.test(register);
}

/** Wraps the body, which uses the first `registers` of the list, in saving and restoring. Slots start at `sp`. */
export function assemble(frame: { registers: number; slots: number }, build: (asm: Assembler) => void): Assembly {
  const saved = REGISTERS.slice(0, frame.registers).filter((register) => !/^[at]/.test(register));
  const stackBytes = STACK_ALIGNMENT * Math.ceil((4 * (frame.slots + saved.length)) / STACK_ALIGNMENT);
  const asm = new Assembler();
  asm.addConstant('sp', 'sp', -stackBytes);
  for (const [index, register] of saved.entries()) asm.access('sw', register, 'sp', 4 * (frame.slots + index));
  build(asm);
  for (const [index, register] of saved.entries()) asm.access('lw', register, 'sp', 4 * (frame.slots + index));
  asm.addConstant('sp', 'sp', stackBytes);
  asm.emit('ret', true);
  const { lines, bytes, executed } = asm;
  return { condition: HAS_RV32M, lines, bytes, stackBytes, cycles: () => executed };
}

export class Assembler {
  readonly lines: string[] = [];
  bytes = 0;
  executed = 0;
  /** How often the next instruction runs in one call. */
  private frequency = 1;
  private labels = 0;

  emit(text: string, compressed: boolean): void {
    this.lines.push(text);
    this.bytes += compressed ? 2 : 4;
    this.executed += this.frequency;
  }

  op(mnemonic: Mnemonic, target: Register, left: Register, right: Register | number): void {
    const isShort =
      typeof right === 'number'
        ? fits(right, 6) && (/addi|slli/.test(mnemonic) || isPopular(target))
        : mnemonic === 'add';
    this.emit(
      `${mnemonic} ${target}, ${left}, ${right}`,
      isShort && (target === left || left === 'zero' || right === 0),
    );
  }

  access(mnemonic: 'lb' | 'lw' | 'sb' | 'sw', register: Register, base: Register, offset: number): void {
    invariant(fits(offset, 12), `the offset ${offset} fits no load or store`);
    const isNear = base === 'sp' || (isPopular(base) && isPopular(register) && offset >= 0 && offset < 128);
    this.emit(`${mnemonic} ${register}, ${offset}(${base})`, mnemonic.endsWith('w') && isNear);
  }

  constant(target: Register, value: number): void {
    const low = (value << 20) >> 20;
    const high = (value - low) >>> 12;
    if (high !== 0) this.emit(`lui ${target}, ${high}`, high < 32);
    if (high === 0 || low !== 0) this.op('addi', target, high === 0 ? 'zero' : target, low);
  }

  addConstant(target: Register, source: Register, amount: number): void {
    if (!fits(amount, 12)) {
      this.constant(TEMPORARY, amount);
      this.op('add', target, source, TEMPORARY);
    } else if (amount !== 0 || target !== source) this.op('addi', target, source, amount);
  }

  /** Jumps over the body if `left >= right`. `likelihood` is how often the body runs. */
  ifLess(left: Register, right: Register, likelihood: number, body: () => void): void {
    const label = ++this.labels;
    this.emit(`bge ${left}, ${right}, ${label}f`, false);
    this.counted(likelihood, body);
    this.lines.push(`${label}:`);
  }

  /** Counts `counter`, which must be positive, down to zero. */
  countDown(counter: Register, turns: number, body: () => void): void {
    const [label, start] = [++this.labels, this.bytes];
    this.lines.push(`${label}:`);
    this.counted(turns, () => {
      body();
      this.addConstant(counter, counter, -1);
      // The body may be twice as long where nothing is compressed.
      if (fits(2 * (this.bytes - start), 13))
        this.emit(`bnez ${counter}, ${label}b`, isPopular(counter) && this.bytes - start <= 256);
      else this.ifLess('zero', counter, 1, () => this.emit(`j ${label}b`, false));
    });
  }

  private counted(count: number, body: () => void): void {
    const outer = this.frequency;
    this.frequency *= count;
    body();
    this.frequency = outer;
  }
}
