/** Quantizes floats on the FPU without a comparison of floats, and nearly always without a division. */
import { ELEMENT_TYPES, type Range } from '../../../compiler/graph/tensor.ts';
import type { FloatStage } from '../../../compiler/program/epilogue.ts';
import { reciprocalBounds } from '../../kernel/reciprocal.ts';
import type { Assembly } from '../../kernel/routine.ts';
import { type Assembler, assemble, HAS_DSP } from '../assembler.ts';
import { at, plain, type Register } from '../instructions.ts';
import { finishValue } from './requantize.ts';

export interface Quantizer {
  readonly count: number;
  /** Of the input and of the output. */
  readonly strides: readonly number[];
  readonly fns: readonly FloatStage['fn'][];
  /** Of the output. */
  readonly limits: Range;
  readonly zeroPoint: number;
  readonly type: 'int8' | 'int16';
}

const HAS_FPU = `${HAS_DSP} && defined(__ARM_FP) && (__ARM_FP & 4)`;
/** So that all constants fit the registers that need no saving. */
export const MOST_STEPS = 5;
/** So that a turn's elements lie within an offset. */
export const MOST_STRIDE = 85;

const [OUTPUT, INPUT, CONSTANTS, TURNS] = ['r0', 'r1', 'r2', 'r3'] as const;
const VALUES: readonly Register[] = ['r4', 'r5', 'r6', 'r7'];
const [OTHER, DIFFERENCE, LIFT, ORIGIN] = ['r2', 'r8', 'r12', 'lr'] as const;
/** The floats of a turn lie in s0 to s3, their estimates in s4 to s7, and the constants from s8. */
const [FIRST_ESTIMATE, FIRST_CONSTANT] = [4, 8];

/** Adding this rounds half to even, and leaves the integer in the low bits of the sum. */
const ROUNDER = { value: 1.5 * 2 ** 23, bits: 0x4b400000 };
/** Added to a float's bits, it keeps the order of positive numbers and makes every NaN compare below 1. */
const NAN_LIFT = 0x7fffff;
/** How often a turn has to divide, for the cost model. */
const NEAR_TIE = 0.02;

/** The steps' operands, the rounder and, if the last step divides, the floats on both sides of its reciprocal. */
export function constantsOf(steps: readonly { fn: FloatStage['fn']; operand: number }[]): number[] {
  const last = steps.at(-1);
  const bounds = last?.fn === 'div' ? reciprocalBounds(last.operand) : [];
  return [...steps.map(({ operand }) => operand), ROUNDER.value, ...bounds];
}

export function quantizeAssembly(form: Quantizer): Assembly {
  const { count, strides, fns } = form;
  const length = fns.length + (fns.at(-1) === 'div' ? 3 : 1);
  const constants = Array.from({ length }, (_, index) => `s${FIRST_CONSTANT + index}`);
  return assemble({ condition: HAS_FPU, uses: [...VALUES, DIFFERENCE] }, (asm) => {
    asm.emit(plain(`vldmia ${CONSTANTS}, {${constants.join(', ')}}`, 4, 1 + constants.length));
    asm.constant(LIFT, NAN_LIFT);
    asm.constant(ORIGIN, ROUNDER.bits + NAN_LIFT - form.zeroPoint);
    asm.repeat(TURNS, Math.floor(count / VALUES.length), () => {
      quantize(asm, form, VALUES);
      asm.addConstant(INPUT, INPUT, 4 * VALUES.length * strides[0]);
      asm.addConstant(OUTPUT, OUTPUT, ELEMENT_TYPES[form.type].bytes * VALUES.length * strides[1]);
    });
    if (count % VALUES.length > 0) quantize(asm, form, VALUES.slice(0, count % VALUES.length));
  });
}

function quantize(asm: Assembler, { strides, fns, limits, type }: Quantizer, values: readonly Register[]): void {
  const float = (fn: FloatStage['fn'], target: number, source: number, constant: number): void =>
    asm.emit(plain(`v${fn}.f32 s${target}, s${source}, s${FIRST_CONSTANT + constant}`, 4, fn === 'div' ? 14 : 1));
  const round = (target: Register, source: number): void => {
    float('add', source, source, fns.length);
    asm.emit(plain(`vmov ${target}, s${source}`, 4, 1));
  };
  const divides = fns.at(-1) === 'div';

  for (const i of values.keys()) asm.emit(plain(`vldr s${i}, [${INPUT}, #${4 * i * strides[0]}]`, 4, i === 0 ? 2 : 1));
  for (const [step, fn] of fns.slice(0, divides ? -1 : undefined).entries()) {
    for (const i of values.keys()) float(fn, i, i, step);
  }
  if (divides) {
    // Rounding is monotonic, so where both bounds of the reciprocal give one integer, the quotient gives it too.
    for (const [i, value] of values.entries()) {
      for (const [bound, target] of [value, OTHER].entries()) {
        float('mul', FIRST_ESTIMATE + i, i, fns.length + 1 + bound);
        round(target, FIRST_ESTIMATE + i);
      }
      asm.op('eors', i === 0 ? DIFFERENCE : OTHER, OTHER, value);
      if (i > 0) asm.op('orrs', DIFFERENCE, DIFFERENCE, OTHER);
    }
    asm.skipIf('eq', NEAR_TIE, () => {
      for (const [i, value] of values.entries()) {
        float('div', i, i, fns.length - 1);
        round(value, i);
      }
    });
  } else for (const [i, value] of values.entries()) round(value, i);

  for (const [i, value] of values.entries()) {
    asm.op('add', value, value, LIFT);
    asm.op('qsub', value, value, ORIGIN);
    finishValue(asm, limits, value, 0);
    asm.store(value, at(OUTPUT, i * strides[1] * ELEMENT_TYPES[type].bytes), type === 'int8' ? 'strb' : 'strh');
  }
}
