/** Thumb-2 instructions: their text, their size, and their cycles on a Cortex-M4 at zero wait states. */
import { invariant } from '../../compiler/errors.ts';

export type LowRegister = `r${0 | 1 | 2 | 3 | 4 | 5 | 6 | 7}`;
export type Register = LowRegister | `r${8 | 9 | 10 | 11 | 12}` | 'sp' | 'lr';

/** Every register that a routine may use, in the order of register lists. */
// biome-ignore format: one row reads better
export const REGISTERS: readonly Register[] = ['r0', 'r1', 'r2', 'r3', 'r4', 'r5', 'r6', 'r7', 'r8', 'r9', 'r10', 'r11', 'r12', 'lr'];

/** A last operand that shifts or rotates the one before it, such as `ror #8`. */
export type Shift = `${'lsl' | 'lsr' | 'asr' | 'ror'} #${number}`;
/** A number is an immediate. */
export type Argument = Register | Shift | number;

export type Condition = 'eq' | 'ne' | 'lt' | 'le' | 'gt' | 'ge' | 'lo' | 'ls' | 'hi' | 'hs' | 'mi' | 'pl';

type Flagged = 'mov' | 'mvn' | 'add' | 'adc' | 'sub' | 'sbc' | 'rsb' | 'mul' | 'and' | 'orr' | 'eor' | 'bic';
type Shifting = 'lsl' | 'lsr' | 'asr' | 'ror';
type Halves = 'bb' | 'bt' | 'tb' | 'tt';
export type Mnemonic =
  | `${Flagged | Shifting}${'' | 's'}`
  | `${'s' | 'u'}${'xtb' | 'xth' | 'xtb16' | 'xtab' | 'xtah' | 'xtab16' | 'bfx' | 'sat' | 'sat16' | 'div' | 'mull' | 'mlal'}`
  | `${'s' | 'u' | 'q' | 'uq' | 'sh' | 'uh'}${'add' | 'sub'}${8 | 16}`
  | `${'smul' | 'smla'}${Halves | 'wb' | 'wt'}`
  | `${'smlad' | 'smuad' | 'smlsd' | 'smusd'}${'' | 'x'}`
  | `${'smmul' | 'smmla'}${'' | 'r'}`
  | ('cmp' | 'cmn' | 'tst' | 'movw' | 'movt' | 'addw' | 'subw' | 'mla' | 'mls' | 'orn' | 'bfi' | 'clz' | 'rev')
  | ('pkhbt' | 'pkhtb' | 'sel' | 'usad8' | 'usada8' | 'qadd' | 'qsub');

export type Load = 'ldr' | 'ldrb' | 'ldrsb' | 'ldrh' | 'ldrsh';
export type Store = 'str' | 'strb' | 'strh';

export type Address =
  | { readonly mode: 'offset' | 'post' | 'pre'; readonly base: Register; readonly offset: number }
  | { readonly mode: 'indexed'; readonly base: Register; readonly index: Register; readonly shift: number };

export function at(base: Register, offset = 0): Address {
  invariant(offset >= -255 && offset <= 4095, `the offset ${offset} fits no load or store`);
  return { mode: 'offset', base, offset };
}

/** At `base`, which then moves on by `step`. */
export function post(base: Register, step: number): Address {
  invariant(Math.abs(step) <= 255, `the step ${step} fits no load or store`);
  return { mode: 'post', base, offset: step };
}

/** At `base`, once it has moved on by `step`. */
export function pre(base: Register, step: number): Address {
  invariant(Math.abs(step) <= 255, `the step ${step} fits no load or store`);
  return { mode: 'pre', base, offset: step };
}

export function indexed(base: Register, index: Register, shift = 0): Address {
  return { mode: 'indexed', base, index, shift };
}

export interface Instruction {
  readonly text: string;
  readonly bytes: number;
  /** The register that a single load writes. */
  readonly loads?: Register;
  /** Neighbouring loads pipeline, so the time depends on what the instruction before has loaded. */
  cycles(loaded: Register | undefined): number;
}

export function isLow(argument: Argument): boolean {
  return typeof argument === 'string' && /^r[0-7]$/.test(argument);
}

/** Whether a data-processing instruction can hold the value: a shifted byte, or a byte repeated. */
export function isImmediate(value: number): boolean {
  const word = value >>> 0;
  const [low, second] = [word & 0xff, word & 0xff00];
  if (word === low * 0x01010101 || word === low * 0x10001 || word === second * 0x10001) return true;
  return word >>> (31 - Math.clz32(word & -word)) <= 0xff;
}

function isNarrow(mnemonic: Mnemonic, args: readonly Argument[]): boolean {
  const last = args[args.length - 1];
  const inPlace = args.length === 2 || (args.length === 3 && args[0] === args[1]);
  if (typeof last === 'number') {
    if (/^(add|sub)$/.test(mnemonic) && args[0] === 'sp') return inPlace && last <= 508;
    if (last < 0 || !args.slice(0, -1).every(isLow)) return false;
    if (/^(adds|subs)$/.test(mnemonic)) return last <= (inPlace ? 255 : 7);
    return /^(movs|cmp|lsls|lsrs|asrs)$/.test(mnemonic) && last <= 255;
  }
  if (last.includes('#')) return false;
  if (/^(mov|cmp|add)$/.test(mnemonic)) return inPlace;
  if (!args.every(isLow)) return false;
  if (/^(adds|subs|movs|mvns|muls|tst|cmn|rev|[su]xt[bh])$/.test(mnemonic)) return true;
  return inPlace && /^(and|orr|eor|bic|adc|sbc|lsl|lsr|asr|ror)s$/.test(mnemonic);
}

export function operation(mnemonic: Mnemonic, args: readonly Argument[], condition?: Condition): Instruction {
  const operands = args.map((argument) => (typeof argument === 'number' ? `#${argument}` : argument));
  return {
    text: `${mnemonic}${condition ?? ''} ${operands.join(', ')}`,
    bytes: isNarrow(mnemonic, args) ? 2 : 4,
    cycles: () => (mnemonic.endsWith('div') ? 7 : 1),
  };
}

function addressText(address: Address): string {
  if (address.mode === 'indexed') {
    return `[${address.base}, ${address.index}${address.shift ? `, lsl #${address.shift}` : ''}]`;
  }
  if (address.mode === 'post') return `[${address.base}], #${address.offset}`;
  if (address.mode === 'pre') return `[${address.base}, #${address.offset}]!`;
  return address.offset === 0 ? `[${address.base}]` : `[${address.base}, #${address.offset}]`;
}

function isNarrowAccess(mnemonic: Load | Store, register: Register, address: Address): boolean {
  if (!isLow(register)) return false;
  if (address.mode === 'indexed') return isLow(address.base) && isLow(address.index) && address.shift === 0;
  const size = mnemonic.endsWith('b') ? 1 : mnemonic.endsWith('h') ? 2 : 4;
  if (address.mode !== 'offset' || address.offset < 0 || address.offset % size !== 0) return false;
  if (address.base === 'sp') return size === 4 && address.offset <= 1020;
  return isLow(address.base) && !mnemonic.startsWith('ldrs') && address.offset < 32 * size;
}

export function access(mnemonic: Load | Store, register: Register, address: Address): Instruction {
  const text = `${mnemonic} ${register}, ${addressText(address)}`;
  const bytes = isNarrowAccess(mnemonic, register, address) ? 2 : 4;
  const index = address.mode === 'indexed' ? address.index : undefined;
  if (mnemonic.startsWith('str')) return { text, bytes, cycles: (loaded) => (index && !loaded ? 2 : 1) };
  const cycles = (loaded: Register | undefined): number =>
    loaded && loaded !== address.base && loaded !== index ? 1 : 2;
  return { text, bytes, loads: register, cycles };
}

/** Moves ascending registers from or to ascending addresses. */
export function multiple(
  mnemonic: 'ldm' | 'stm',
  base: Register,
  list: readonly Register[],
  advance: boolean,
): Instruction {
  const ranks = list.map((register) => REGISTERS.indexOf(register));
  invariant(
    list.length > 1 && ranks.every((rank, position) => position === 0 || rank > ranks[position - 1]),
    'a register list must hold two or more, ascending',
  );
  const narrow = isLow(base) && list.every(isLow) && advance !== list.includes(base);
  const text = `${mnemonic} ${base}${advance ? '!' : ''}, {${list.join(', ')}}`;
  return { text, bytes: narrow ? 2 : 4, cycles: () => 1 + list.length };
}

export function plain(text: string, bytes: number, cycles: number): Instruction {
  return { text, bytes, cycles: () => cycles };
}
