/** Builds whole routines in Thumb-2, and reads their size, stack and time off the instructions. */
import { invariant } from '../../compiler/errors.ts';
import type { Assembly } from '../kernel/routine.ts';
import {
  type Address,
  type Argument,
  access,
  at,
  type Condition,
  type Instruction,
  isImmediate,
  isLow,
  type Load,
  type Mnemonic,
  multiple,
  operation,
  plain,
  REGISTERS,
  type Register,
  type Store,
} from './instructions.ts';

/** Little-endian Thumb-2 with the DSP extension, under a compiler that has naked functions. */
export const HAS_DSP =
  'defined(__GNUC__) && defined(__thumb2__) && defined(__ARM_FEATURE_DSP) && !defined(__ARM_BIG_ENDIAN)';

type KnownArguments = readonly (number | undefined)[];

/** How often something runs, for the cost model: a mean, or a function of the routine's arguments. */
export type Count = number | ((args: KnownArguments) => number);

const TAKEN_BRANCH = 2;
const NARROW_BRANCH_REACH = 252;
const CALLEE_SAVED = REGISTERS.filter((register) => !/^r([0-3]|12)$/.test(register));

export interface Frame {
  /** `HAS_DSP` unless given. */
  readonly condition?: string;
  /** The words of stack that `slot` addresses. */
  readonly slots?: number;
  /** The registers that the body changes: all of them, unless given. */
  readonly uses?: readonly Register[];
}

/** Wraps the body in the saving and restoring of registers. The first four arguments arrive in r0 to r3. */
export function assemble(frame: Frame, build: (asm: Assembler) => void): Assembly {
  const { condition = HAS_DSP, slots = 0, uses = REGISTERS } = frame;
  const saved = CALLEE_SAVED.filter((register) => register === 'lr' || uses.includes(register));
  const listBytes = saved.every((register) => register === 'lr' || isLow(register)) ? 2 : 4;
  const asm = new Assembler(slots, saved.length);
  asm.emit(plain(`push {${saved.join(', ')}}`, listBytes, 1 + saved.length));
  if (slots > 0) asm.op('sub', 'sp', 'sp', 4 * slots);
  build(asm);
  if (slots > 0) asm.op('add', 'sp', 'sp', 4 * slots);
  asm.emit(plain(`pop {${saved.join(', ').replace('lr', 'pc')}}`, listBytes, 1 + saved.length + TAKEN_BRANCH));
  const stackBytes = 4 * (slots + saved.length);
  return { condition, lines: asm.lines, bytes: asm.bytes, stackBytes, cycles: (args) => asm.cycles(args) };
}

/** Cycles that are spent as often as the product of some counts. */
interface Charge {
  cycles: number;
  readonly counts: readonly Count[];
}

export class Assembler {
  readonly lines: string[] = ['.syntax unified'];
  bytes = 0;
  private readonly slots: number;
  private readonly savedWords: number;
  protected charge: Charge = { cycles: 0, counts: [] };
  private readonly charges: Charge[] = [this.charge];
  private loaded: Register | undefined;
  private labels = 0;

  constructor(slots: number, savedWords: number) {
    this.slots = slots;
    this.savedWords = savedWords;
  }

  cycles(args: KnownArguments): number {
    const times = (product: number, count: Count): number =>
      product * (typeof count === 'number' ? count : count(args));
    return this.charges.reduce((total, { cycles, counts }) => total + counts.reduce(times, cycles), 0);
  }

  emit(instruction: Instruction): void {
    this.lines.push(instruction.text);
    this.bytes += instruction.bytes;
    this.charge.cycles += instruction.cycles(this.loaded);
    this.loaded = instruction.loads;
  }

  op(mnemonic: Mnemonic, ...args: readonly Argument[]): void {
    this.emit(operation(mnemonic, args));
  }

  /** One instruction that runs only if the flags meet the condition. */
  opIf(condition: Condition, mnemonic: Mnemonic, ...args: readonly Argument[]): void {
    this.emit(plain(`it ${condition}`, 2, 1));
    this.emit(operation(mnemonic, args, condition));
  }

  load(register: Register, address: Address, mnemonic: Load = 'ldr'): void {
    this.emit(access(mnemonic, register, address));
  }

  store(register: Register, address: Address, mnemonic: Store = 'str'): void {
    this.emit(access(mnemonic, register, address));
  }

  loadMultiple(base: Register, list: readonly Register[], advance = true): void {
    this.emit(multiple('ldm', base, list, advance));
  }

  storeMultiple(base: Register, list: readonly Register[], advance = true): void {
    this.emit(multiple('stm', base, list, advance));
  }

  /** Any 32-bit value. Keeps the flags. */
  constant(register: Register, value: number): void {
    const word = value >>> 0;
    if (isImmediate(word)) this.op('mov', register, word);
    else if (isImmediate(~word)) this.op('mvn', register, ~word >>> 0);
    else {
      this.op('movw', register, word & 0xffff);
      if (word > 0xffff) this.op('movt', register, word >>> 16);
    }
  }

  /** `target = source + amount`, for any amount. Keeps the flags. */
  addConstant(target: Register, source: Register, amount: number): void {
    const mnemonic = amount < 0 ? 'sub' : 'add';
    const size = Math.abs(amount);
    if (size === 0) {
      if (target !== source) this.op('mov', target, source);
    } else if (isImmediate(size)) this.op(mnemonic, target, source, size);
    else if (size < 4096) this.op(`${mnemonic}w`, target, source, size);
    else {
      const rest = size % 2 ** (24 - Math.clz32(size));
      this.op(mnemonic, target, source, size - rest);
      this.addConstant(target, target, Math.sign(amount) * rest);
    }
  }

  slot(index: number): Address {
    invariant(index < this.slots, 'a routine uses a stack slot that its frame lacks');
    return at('sp', 4 * index);
  }

  /** Where the argument at this position lies, counting from 0; the first four are in registers. */
  stackArgument(position: number): Address {
    invariant(position >= 4, 'the first four arguments are in registers');
    return at('sp', 4 * (this.slots + this.savedWords + position - 4));
  }

  /** Runs the body, and again for as long as the flags that it leaves meet the condition. */
  doWhile(condition: Condition, turns: Count, body: () => void): void {
    const label = this.newLabel();
    const start = this.bytes;
    this.place(label);
    this.counted(turns, () => {
      body();
      this.emit(plain(`b${condition} ${label}b`, this.bytes - start > NARROW_BRANCH_REACH ? 4 : 2, 1 + TAKEN_BRANCH));
    });
    this.charge.cycles -= TAKEN_BRANCH;
  }

  /** Counts `counter`, which must be positive, down to zero. */
  countDown(counter: Register, turns: Count, body: () => void): void {
    this.doWhile('ne', turns, () => {
      body();
      this.op('subs', counter, counter, 1);
    });
  }

  /** Runs the body a fixed number of times. Under two turns there is no loop, and `counter` is left alone. */
  repeat(counter: Register, turns: number, body: () => void): void {
    if (turns === 1) body();
    if (turns <= 1) return;
    this.constant(counter, turns);
    this.countDown(counter, turns, body);
  }

  /** Jumps over the body if the flags meet the condition. `likelihood` is how often the body runs. */
  skipIf(condition: Condition, likelihood: Count, body: () => void): void {
    const label = this.newLabel();
    this.emit(plain(`b${condition} ${label}f`, 2, 1 + TAKEN_BRANCH));
    const start = this.bytes;
    this.counted(likelihood, () => {
      this.charge.cycles -= TAKEN_BRANCH;
      body();
    });
    if (this.bytes - start > NARROW_BRANCH_REACH) this.bytes += 2;
    this.place(label);
  }

  /** Runs `then` if the flags meet the condition, which they do with the given likelihood, and else `otherwise`. */
  ifElse(condition: Condition, likelihood: number, then: () => void, otherwise: () => void): void {
    const end = this.newLabel();
    this.skipIf(condition, 1 - likelihood, () => {
      otherwise();
      this.emit(plain(`b ${end}f`, 2, 1 + TAKEN_BRANCH));
    });
    this.counted(likelihood, then);
    this.place(end);
  }

  protected counted(count: Count, body: () => void): void {
    const outer = this.charge;
    this.charge = { cycles: 0, counts: [...outer.counts, count] };
    this.charges.push(this.charge);
    body();
    this.charge = outer;
  }

  /** Numeric labels are local, so routines cannot clash. */
  protected newLabel(): number {
    this.labels += 1;
    return this.labels;
  }

  protected place(label: number): void {
    this.lines.push(`${label}:`);
    this.loaded = undefined;
  }
}
