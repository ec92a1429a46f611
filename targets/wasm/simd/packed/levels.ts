/** Looks up sixteen codes at once in a table of levels that lies in registers. */
import { type Pointer, table } from '../../../kernel/expression.ts';
import type { Block } from '../../../kernel/routine.ts';
import { i8x16, i16x8, VECTOR_BYTES, type Vector, v128 } from '../vector.ts';
import { interleaving } from './lanes.ts';

/** Each sixteen levels cost a swizzle, and beyond this many scalar loads are as fast. */
export const MOST_LEVELS = 128;

/** Tables of equal length. Each holds its levels' low bytes, and then their high bytes if any level needs them. */
export interface LevelTables {
  readonly bytes: Pointer;
  readonly byteLength: number;
  readonly length: number;
  readonly isWide: boolean;
  /** From one table to the next. */
  readonly pitch: number;
}

export function levelTables(tables: readonly (readonly number[])[]): LevelTables {
  const length = tables.reduce((most, levels) => Math.max(most, levels.length), 0);
  const isWide = tables.some((levels) => levels.some((level) => level !== (level << 24) >> 24));
  const pitch = isWide ? 2 * length : length;
  // The last load is a whole vector too.
  const data = new Int8Array(tables.length * pitch + (-length & (VECTOR_BYTES - 1)));
  for (const [index, levels] of tables.entries()) {
    data.set(levels, index * pitch);
    if (isWide)
      data.set(
        levels.map((level) => level >> 8),
        index * pitch + length,
      );
  }
  return { bytes: table('levels', 'int8', data), byteLength: data.length, length, isWide, pitch };
}

export interface LevelLookup {
  bytes(code: Block, codes: Vector): Vector;
  /** The first eight levels, and the last eight. */
  halfwords(code: Block, codes: Vector): Vector[];
}

export function loadLevels(code: Block, { length, isWide }: LevelTables, from: Pointer): LevelLookup {
  const load = (start: number): Vector[] =>
    Array.from({ length: Math.ceil(length / VECTOR_BYTES) }, (_, part) =>
      code.let('levels', v128.load(from, start + part * VECTOR_BYTES)),
    );
  const [lows, highs] = [load(0), isWide ? load(length) : undefined];
  return {
    bytes: (code, codes) => swizzled(code, lows, code.named('codes', codes)),
    halfwords(code, given) {
      const codes = code.named('codes', given);
      const low = swizzled(code, lows, codes);
      if (!highs) return [i16x8.extend_low_i8x16_s(low), i16x8.extend_high_i8x16_s(low)];
      const high = swizzled(code, highs, codes);
      return [0, 1].map((half) => i8x16.shuffle(low, high, interleaving(VECTOR_BYTES, half)));
    },
  };
}

/** An index outside a part gives zero there. */
function swizzled(code: Block, parts: readonly Vector[], codes: Vector): Vector {
  const found = parts.map((part, index) =>
    i8x16.swizzle(part, index === 0 ? codes : i8x16.sub(codes, i8x16.splat(index * VECTOR_BYTES))),
  );
  return code.let(
    'found',
    found.reduce((all, one) => v128.or(all, one)),
  );
}
