/** The routine that multiplies groups of packed rows by the input. */
import type { Expr } from '../../../kernel/expression.ts';
import type { Requantization } from '../../../kernel/requantization.ts';
import { type Assembly, type Routine, readable, routine, scalarParameter, writable } from '../../../kernel/routine.ts';
import { type Assembler, assemble } from '../../assembler.ts';
import { at, post, type Register } from '../../instructions.ts';
import { ARGUMENT, finishGroup, portableFinish } from './finish.ts';
import { type DenseShape, groupBytes } from './weights.ts';

const [OUTPUT, INPUT, WEIGHTS, COUNTER] = ['r0', 'r1', 'r2', 'r3'] as const;
const WORDS: readonly Register[] = ['r4', 'r5', 'r6', 'r7'];
const ACCUMULATORS: readonly Register[] = ['r8', 'r9', 'r10', 'r11'];
const [EVEN, ODD] = ['r12', 'lr'] as const;
/** The output pointer waits on the stack while rows that are not fused need its register. */
const SPARE = OUTPUT;
const SLOT = { groups: 0, output: 1, constants: 2 } as const;

/**
 * `dot(output, input, weights, groups)` gives int32 sums. With a stage it also takes `finishArguments`, and gives int8
 * outputs. A turn of its loop takes `unroll` words of input.
 */
export function dotRoutine(shape: DenseShape, unroll: number, stage?: Requantization): Routine {
  const { length, rows, fused } = shape;
  const finish = stage && portableFinish(stage);
  const output = writable('output', stage ? 'int8' : 'int32');
  const [input, weights] = [readable('input', 'int8'), readable('weights', 'int8')];
  const groups = scalarParameter('groups');
  const header = {
    name: 'dense_dot',
    comment: `Multiplies groups of ${rows} rows by ${length} inputs.`,
    parameters: [output, input, weights, groups, ...(finish?.parameters ?? [])],
    assembly: dotAssembly(shape, unroll, stage),
  };
  return routine(header, (code) => {
    code.for('group', groups, (code, group) => {
      code.for('row', { to: rows, step: 2 }, (code, row) => {
        const pair = code.pointer('pair', weights.plus(group.mul(groupBytes(shape)).add(row.mul(4))));
        const [lowSum, highSum] = [code.let('low_sum', 0), code.let('high_sum', 0)];
        code.for('i', length, (code, i) => {
          const byte = code.let('byte', byteOfInput(i, rows));
          const low = code.let('low', pair.at(byte));
          const high = pair.at(byte.add(1));
          code.increase(lowSum, low.mul(input.at(i)));
          code.increase(highSum, (fused ? high.add(low.is('lt', 0)) : high).mul(input.at(i)));
        });
        for (const [side, sum] of [lowSum, highSum].entries()) {
          const index = group.mul(rows).add(row).add(side);
          code.store(output, index, finish ? finish.apply(code, sum, index) : sum);
        }
      });
    });
  });
}

function byteOfInput(index: Expr, rows: number): Expr {
  const quad = index.shr(2).mul(4 * rows);
  return quad.add(index.and(1).mul(4)).add(index.and(2));
}

function dotAssembly(shape: DenseShape, unroll: number, stage?: Requantization): Assembly {
  const sums = ACCUMULATORS.slice(0, shape.rows);
  return assemble({ slots: 3 }, (asm) => {
    if (stage) {
      asm.load(EVEN, asm.stackArgument(ARGUMENT.constants));
      asm.store(EVEN, asm.slot(SLOT.constants));
    }
    asm.doWhile(
      'ne',
      (args) => args[3] ?? 1,
      () => {
        asm.store(COUNTER, asm.slot(SLOT.groups));
        if (!shape.fused) asm.store(OUTPUT, asm.slot(SLOT.output));
        multiplyGroup(asm, shape, unroll);
        if (!shape.fused) asm.load(OUTPUT, asm.slot(SLOT.output));
        if (stage) {
          asm.load(COUNTER, asm.slot(SLOT.constants));
          finishGroup(asm, stage, { output: OUTPUT, constants: COUNTER, sums, free: [...WORDS, EVEN, ODD] });
          asm.store(COUNTER, asm.slot(SLOT.constants));
        } else asm.storeMultiple(OUTPUT, sums);
        asm.load(COUNTER, asm.slot(SLOT.groups));
        asm.op('subs', COUNTER, COUNTER, 1);
      },
    );
  });
}

/** Leaves a group's sums in the accumulators, the weights at the next group and the input at its start. */
function multiplyGroup(asm: Assembler, shape: DenseShape, unroll: number): void {
  const { length, rows, fused } = shape;
  const sums = ACCUMULATORS.slice(0, rows);
  const quads = Math.floor(length / 4);
  const multiplyQuads = (count: number): void => {
    for (let quad = 0; quad < count; quad++) {
      asm.load(ODD, post(INPUT, 4));
      multiplyQuad(asm, shape, quad);
    }
    asm.addConstant(WEIGHTS, WEIGHTS, 4 * rows * count);
  };
  for (const sum of sums) asm.constant(sum, 0);
  asm.repeat(COUNTER, Math.floor(quads / unroll), () => multiplyQuads(unroll));
  multiplyQuads(quads % unroll);
  if (length % 4 > 0) {
    loadPartialWord(asm, length % 4);
    multiplyQuad(asm, shape, 0);
    asm.addConstant(WEIGHTS, WEIGHTS, 4 * rows);
  }
  for (let row = 1; fused && row < rows; row += 2) {
    asm.op('sub', sums[row], sums[row], sums[row - 1]);
    asm.op('asr', sums[row], sums[row], 8);
  }
  asm.addConstant(INPUT, INPUT, -4 * quads);
}

/** The last one to three inputs, without a read beyond them. */
function loadPartialWord(asm: Assembler, bytes: number): void {
  asm.load(ODD, at(INPUT), bytes === 1 ? 'ldrb' : 'ldrh');
  if (bytes < 3) return;
  asm.load(EVEN, at(INPUT, 2), 'ldrb');
  asm.op('orr', ODD, ODD, EVEN, 'lsl #16');
}

/** Multiplies every row by the four inputs that have just been loaded into ODD. */
function multiplyQuad(asm: Assembler, { rows, fused }: DenseShape, quad: number): void {
  const words = WORDS.slice(0, rows);
  for (const [index, word] of words.entries()) asm.load(word, at(WEIGHTS, 4 * (quad * rows + index)));
  asm.op('sxtb16', EVEN, ODD);
  asm.op('sxtb16', ODD, ODD, 'ror #8');
  for (const [index, word] of words.entries()) {
    const inputs = index % 2 === 0 ? EVEN : ODD;
    const [low, high] = ACCUMULATORS.slice(index & ~1);
    if (fused) asm.op('smlad', high, word, inputs, high);
    else {
      asm.op('sxtb16', SPARE, word, 'ror #8');
      asm.op('smlad', high, SPARE, inputs, high);
    }
    asm.op('sxtb16', word, word);
    asm.op('smlad', low, word, inputs, low);
  }
}
