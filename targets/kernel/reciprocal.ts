/** What lets a multiplication stand in for a float32 division without changing a bit. */
import type { FloatStage } from '../../compiler/program/epilogue.ts';

const LEAST_NORMAL = 2 ** -126;

function isNormal(value: number): boolean {
  return Math.abs(value) >= LEAST_NORMAL && Number.isFinite(Math.fround(value));
}

/** A product of two float32 is exact in a double. */
function hasExactReciprocal(divisor: number): boolean {
  return isNormal(1 / divisor) && Math.fround(1 / divisor) * divisor === 1;
}

/** Division by powers of two, as a multiplication. */
export function withoutExactDivision(stage: FloatStage): FloatStage {
  if (stage.fn !== 'div' || !stage.operand.every(hasExactReciprocal)) return stage;
  return { kind: 'float', fn: 'mul', operand: stage.operand.map((divisor) => 1 / divisor) };
}

/** Two float32 with `1 / divisor` between them, as close as can be. Without a normal reciprocal they are 0 and infinite. */
export function reciprocalBounds(divisor: number): [number, number] {
  if (!isNormal(1 / divisor)) return [0, Math.sign(1 / divisor || 1) * Infinity];
  const pair = new Float32Array(2).fill(1 / divisor);
  new Int32Array(pair.buffer)[1] += Math.sign(1 - pair[0] * divisor);
  return [pair[0], pair[1]];
}
