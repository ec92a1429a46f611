import type { Assembler } from '../../assembler.ts';
import { type Address, at, pre, type Register } from '../../instructions.ts';

const NARROW_REACH = 124;

/** The lag of a settled reader: its register points at the word before the next. */
export const SETTLED = 4;

/** Reads consecutive words by small offsets, which have narrow encodings, and moves its register only now and then. */
export class WordReader {
  private readonly base: Register;
  /** Bytes from the register to the next word. */
  lag = SETTLED;

  constructor(base: Register) {
    this.base = base;
  }

  /** Loops need a reader settled where they start and end; a load does that for free. */
  next(settle = false): Address {
    const offset = this.lag;
    const moves = settle || offset > NARROW_REACH;
    this.lag = moves ? SETTLED : offset + 4;
    return moves ? pre(this.base, offset) : at(this.base, offset);
  }

  /** This many bytes after the word that was read last. */
  beyondLast(bytes: number): Address {
    return at(this.base, this.lag - 4 + bytes);
  }

  /** Goes back by this many bytes, and settles. */
  rewind(asm: Assembler, bytes: number): void {
    asm.addConstant(this.base, this.base, this.lag - SETTLED - bytes);
    this.lag = SETTLED;
  }
}
