/**
 * The usual epilogue, a multiply and a clamp to int8, in assembly and in its portable twin. Values arrive with the bias
 * added. They may arrive `scaleBits` bits too high, which a larger addend and shift undo exactly and for free.
 */
import type { Range } from '../../../compiler/graph/tensor.ts';
import { atChannel, type MultiplyStage } from '../../../compiler/program/epilogue.ts';
import type { Layer } from '../../../compiler/program/program.ts';
import type { Expr } from '../../kernel/expression.ts';
import type { Assembler } from '../assembler.ts';
import type { Register, Shift } from '../instructions.ts';

export interface Requantization extends MultiplyStage {
  readonly min: number;
  readonly max: number;
  /** Whether all channels have one addend and one shift, which then are immediates. */
  readonly uniform: boolean;
}

const [INT8_MIN, INT8_MAX] = [-128, 127];

/** The layer's epilogue, if it has the usual form. */
export function requantizationOf(layer: Layer): Requantization | undefined {
  const [multiply, clamp = { kind: 'clamp', min: [INT8_MIN], max: [INT8_MAX] }, ...rest] = layer.epilogue;
  if (layer.accumulator !== 'int32' || layer.output.type !== 'int8' || rest.length > 0) return undefined;
  if (multiply?.kind !== 'multiply' || clamp.kind !== 'clamp') return undefined;
  if (clamp.min.length > 1 || clamp.max.length > 1) return undefined;
  const [min, max] = [Math.max(clamp.min[0], INT8_MIN), Math.min(clamp.max[0], INT8_MAX)];
  return { ...multiply, min, max, uniform: multiply.addend.length === 1 && multiply.shift.length === 1 };
}

/** Whether a channel whose biased values stay within ±`peak` can take them `scaleBits` bits too high. */
export function toleratesScale(stage: Requantization, channel: number, peak: number, scaleBits: number): boolean {
  const scaled = peak * 2 ** (stage.leftShift + scaleBits);
  const product = (scaled * Math.abs(atChannel(stage.multiplier, channel))) / 2 ** 32 + 1;
  const addend = Math.abs(atChannel(stage.addend, channel)) * 2 ** scaleBits;
  return Math.max(scaled, product + addend) < 2 ** 31 && atChannel(stage.shift, channel) + scaleBits < 32;
}

/** A channel's multiplier, then its addend and shift unless they are uniform. */
export function channelWords(stage: Requantization, channel: number, scaleBits = 0): number[] {
  const multiplier = atChannel(stage.multiplier, channel);
  if (stage.uniform) return [multiplier];
  return [multiplier, atChannel(stage.addend, channel) << scaleBits, atChannel(stage.shift, channel) + scaleBits];
}

export function wordsPerChannel(stage: Requantization): number {
  return stage.uniform ? 1 : 3;
}

export interface RequantizeRegisters {
  readonly multiplier: Register;
  /** Where it is uniform, `stage.addend[0] << scaleBits`. */
  readonly addend: Register;
  /** Only where it is not uniform. */
  readonly shift?: Register;
}

/** Turns `value` into the output, in place. May change the flags. */
export function requantize(
  asm: Assembler,
  stage: Requantization,
  value: Register,
  { multiplier, addend, shift }: RequantizeRegisters,
  scaleBits = 0,
): void {
  if (stage.leftShift > 0) asm.op('lsl', value, value, stage.leftShift);
  asm.op('smmla', value, value, multiplier, addend);
  if (shift) asm.op('asr', value, value, shift);
  shiftAndClamp(asm, stage, value, shift ? 0 : stage.shift[0] + scaleBits);
}

/** Saturates to the tightest power of two, and compares only against a bound that this leaves open. */
export function shiftAndClamp(asm: Assembler, { min, max }: Range, value: Register, count: number): void {
  const bits = 32 - Math.clz32(Math.max(max, ~min, 0));
  const shift: Shift[] = count > 0 ? [`asr #${count}`] : [];
  if (min < 0) asm.op('ssat', value, bits + 1, value, ...shift);
  else asm.op('usat', value, bits, value, ...shift);
  if (min !== 0 && min !== -(2 ** bits)) bound(asm, value, 'lt', min);
  if (max !== 2 ** bits - 1) bound(asm, value, 'gt', max);
}

function bound(asm: Assembler, value: Register, beyond: 'lt' | 'gt', limit: number): void {
  asm.op(limit < 0 ? 'cmn' : 'cmp', value, Math.abs(limit));
  asm.opIf(beyond, limit < 0 ? 'mvn' : 'mov', value, limit < 0 ? ~limit : limit);
}

/** `word` reads the channel's `channelWords` by position. */
export function requantized(stage: Requantization, value: Expr, word: (index: number) => Expr, scaleBits = 0): Expr {
  const addend = stage.uniform ? stage.addend[0] << scaleBits : word(1);
  const shift = stage.uniform ? stage.shift[0] + scaleBits : word(2);
  return value.shl(stage.leftShift).mulhi(word(0)).add(addend).shr(shift).max(stage.min).min(stage.max);
}
