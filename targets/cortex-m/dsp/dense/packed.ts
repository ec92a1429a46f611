/** The inner routine for packed rows: one AND with a rotated operand, and one SMLAD, for every two or four products. */
import type { Assembly } from '../../../kernel/routine.ts';
import {
  BOTH_LANES,
  blockOf,
  fieldsOf,
  LANE_BITS,
  laneMask,
  type RowFormat,
  type RowLoop,
  rowsPerGroup,
  TRITS_PER_BYTE,
  wordsPerTurn,
} from '../../../kernel/rows/format.ts';
import { rowsKernel } from '../../../kernel/rows/rows.ts';
import { type Assembler, assemble } from '../../assembler.ts';
import { at, indexed, post, type Register, type Shift } from '../../instructions.ts';

const [INPUT, CODES, TURNS] = ['r1', 'r2', 'r3'] as const;
const ACCUMULATORS: readonly Register[] = ['r8', 'r9', 'r10', 'r11'];
const PAIRS: readonly Register[] = ['r4', 'r5'];
const [WORD, SPARE, GATHERED, OPERAND] = ['r6', 'r7', 'r12', 'r0'] as const;
/** Holds the mask, or for a lookup the address of the levels. */
const KEY = 'lr';
const ARGUMENT = { sums: 'r0', turns: 3, levels: 4 } as const;

export const dspPackedRows = rowsKernel('dsp-packed-rows', dotAssembly);

function dotAssembly(loop: RowLoop): Assembly {
  const { format } = loop;
  const totals = ACCUMULATORS.slice(0, format.accumulators);
  const turnsOf = (args: readonly (number | undefined)[]): number => args[ARGUMENT.turns] ?? 1;
  return assemble({ slots: 1 }, (asm) => {
    const clear = (): void => {
      for (const total of totals) asm.constant(total, 0);
    };
    asm.store(ARGUMENT.sums, asm.slot(0));
    if (format.kind === 'lookup') asm.load(KEY, asm.stackArgument(ARGUMENT.levels));
    else if (format.kind !== 'ternary') asm.constant(KEY, laneMask(format) * BOTH_LANES);
    clear();
    if (format.kind !== 'double') {
      asm.countDown(TURNS, turnsOf, () => multiplyTurn(asm, loop));
      if (format.kind === 'fused') isolateLastRow(asm, format.bits);
      asm.load(OPERAND, asm.slot(0));
      for (const [row, total] of totals.entries()) asm.store(total, at(OPERAND, 4 * row));
      return;
    }
    const period = format.span / loop.turn;
    const spansOf = (args: readonly (number | undefined)[]): number => Math.ceil(turnsOf(args) / period);
    asm.op('movs', WORD, 0);
    for (let row = 0; row < rowsPerGroup(format); row++) asm.store(WORD, at(ARGUMENT.sums, 4 * row));
    asm.doWhile('ne', spansOf, () => {
      const turn = (): void => {
        multiplyTurn(asm, loop);
        asm.op('subs', TURNS, TURNS, 1);
        if (period > 1) asm.op('tst', TURNS, period - 1);
      };
      if (period > 1) asm.doWhile('ne', (args) => turnsOf(args) / spansOf(args), turn);
      else turn();
      separateRows(asm, LANE_BITS - format.bits, format.signed);
      clear();
      asm.op('cmp', TURNS, 0);
    });
  });
}

function isolateLastRow(asm: Assembler, bits: number): void {
  const [others, last] = [ACCUMULATORS.slice(0, -1), ACCUMULATORS[ACCUMULATORS.length - 1]];
  for (const [row, total] of others.entries()) asm.op('sub', last, last, total, `lsl #${row * bits}`);
  asm.op('asr', last, last, LANE_BITS - bits);
}

/** Adds each accumulator's two rows to their sums. */
function separateRows(asm: Assembler, width: number, signed: boolean): void {
  const sums = [...PAIRS, WORD, SPARE];
  asm.load(OPERAND, asm.slot(0));
  for (const totals of [ACCUMULATORS.slice(0, 2), ACCUMULATORS.slice(2)]) {
    asm.loadMultiple(OPERAND, sums, false);
    for (const [index, total] of totals.entries()) {
      const [lower, upper] = sums.slice(2 * index);
      asm.op(signed ? 'sbfx' : 'ubfx', GATHERED, total, 0, width);
      asm.op('add', lower, lower, GATHERED);
      if (signed) asm.op('sub', total, total, GATHERED);
      asm.op('add', upper, upper, total, `asr #${width}`);
    }
    asm.storeMultiple(OPERAND, sums);
  }
}

/** Words that pass through a few registers in turn. */
class Queue {
  private readonly base: Register;
  private readonly registers: readonly Register[];
  private readonly length: number;
  private loaded = 0;
  private used = 0;

  constructor(base: Register, registers: readonly Register[], length: number) {
    this.base = base;
    this.registers = registers;
    this.length = length;
  }

  get isEmpty(): boolean {
    return this.loaded === this.used;
  }

  get head(): Register {
    return this.registers[this.used % this.registers.length];
  }

  fill(asm: Assembler): void {
    for (; this.loaded < Math.min(this.length, this.used + this.registers.length); this.loaded++) {
      asm.load(this.registers[this.loaded % this.registers.length], post(this.base, 4));
    }
  }

  drop(): void {
    this.used++;
  }
}

function multiplyTurn(asm: Assembler, loop: RowLoop): void {
  const { format } = loop;
  const block = blockOf(format);
  const free: Register[] = [WORD, ...(format.kind === 'lookup' ? [] : [SPARE])];
  if (block.spare === 0 && format.kind !== 'ternary') free.push(GATHERED);
  const [pairs, words] = [new Queue(INPUT, PAIRS, loop.turn / 2), new Queue(CODES, free, wordsPerTurn(loop))];
  // Neighbouring loads pipeline, so both queues are filled whenever one runs out.
  const headOf = (queue: Queue): Register => {
    if (queue.isEmpty) for (const each of [pairs, words]) each.fill(asm);
    return queue.head;
  };
  let operand = 0;
  const accumulate = (factors: Register): void => {
    const [pair, total] = [headOf(pairs), ACCUMULATORS[operand++ % format.accumulators]];
    if (format.kind === 'lookup') {
      asm.op('smlabb', total, factors, pair, total);
      asm.op('smlabt', total, SPARE, pair, total);
    } else asm.op('smlad', total, factors, pair, total);
    if (operand % format.accumulators === 0) pairs.drop();
  };
  const stream = { word: () => headOf(words), drop: () => words.drop(), accumulate };
  for (let start = 0; start < wordsPerTurn(loop); start += block.words) {
    if (format.kind === 'ternary') multiplyTrits(asm, stream);
    else multiplyFields(asm, format, stream);
  }
}

interface Stream {
  word(): Register;
  /** Frees the word's register. */
  drop(): void;
  /** Multiplies the operand that has just been unpacked. */
  accumulate(factors: Register): void;
}

function multiplyFields(asm: Assembler, format: RowFormat, stream: Stream): void {
  const { words, spare, field } = blockOf(format);
  for (const { source, position } of fieldsOf(format)) {
    const word = source === 'gathered' ? GATHERED : stream.word();
    if (source !== 'gathered' && spare > 0 && position === spare) {
      asm.op('and', source === 0 ? GATHERED : OPERAND, word, (2 ** spare - 1) * BOTH_LANES);
      if (source > 0) asm.op('orr', GATHERED, OPERAND, GATHERED, `lsl #${spare}`);
    }
    const isOneCode = source === 'gathered' && format.kind === 'single' && words * spare === field;
    const isReady = isOneCode || (format.kind === 'fused' && position + field === LANE_BITS);
    if (!isReady) unpack(asm, format, word, position);
    // An unmasked word must stay in its register until it has been multiplied.
    const isSpent = source !== 'gathered' && position + field === LANE_BITS;
    if (isSpent && !isReady) stream.drop();
    stream.accumulate(isReady ? word : OPERAND);
    if (isSpent && isReady) stream.drop();
  }
}

function unpack(asm: Assembler, format: RowFormat, word: Register, position: number): void {
  if (format.kind !== 'lookup') {
    asm.op('and', OPERAND, KEY, word, ...rotated(format.kind === 'double' ? position + format.bits : position));
    return;
  }
  const lanes = [OPERAND, SPARE] as const;
  const isWide = format.level === 'int16';
  for (const [lane, code] of lanes.entries()) asm.op('ubfx', code, word, position + LANE_BITS * lane, format.bits);
  for (const code of lanes) asm.load(code, indexed(KEY, code, Number(isWide)), isWide ? 'ldrsh' : 'ldrsb');
}

function multiplyTrits(asm: Assembler, stream: Stream): void {
  for (const rotation of [0, 8]) {
    asm.op('uxtb16', GATHERED, stream.word(), ...rotated(rotation));
    if (rotation > 0) stream.drop();
    for (let trit = 0; trit < TRITS_PER_BYTE; trit++) {
      if (trit > 0) asm.op('uxtb16', GATHERED, GATHERED);
      asm.op('add', GATHERED, GATHERED, GATHERED, 'lsl #1');
      asm.op('uxtb16', OPERAND, GATHERED, 'ror #8');
      stream.accumulate(OPERAND);
    }
  }
}

function rotated(bits: number): Shift[] {
  return bits > 0 ? [`ror #${bits}`] : [];
}
