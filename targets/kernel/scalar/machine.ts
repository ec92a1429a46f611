/** What the tiled kernels ask of a 32-bit core that multiplies one pair of numbers at a time. */
import type { Range } from '../../../compiler/graph/tensor.ts';
import { upTo } from '../../../compiler/lists.ts';
import type { Assembly } from '../routine.ts';

/** A position in the core's list of registers. A routine's arguments arrive in 0 to 3. */
export type Reg = number;

/** `byte` loads with its sign. */
export type Width = 'byte' | 'word';

/** Constants may be any int32, and offsets anything up to the core's `reach`. */
export interface Machine {
  load(width: Width, target: Reg, base: Reg, offset: number): void;
  store(width: Width, value: Reg, base: Reg, offset: number): void;
  spill(value: Reg, slot: number): void;
  reload(target: Reg, slot: number): void;
  constant(target: Reg, value: number): void;
  addConstant(target: Reg, source: Reg, amount: number): void;
  /** `target = target op other`; `shr` is arithmetic, and `mulhi` may change `spare`. */
  apply(op: 'add' | 'mul' | 'mulhi' | 'shr', target: Reg, other: Reg, spare: Reg): void;
  shiftLeft(target: Reg, count: number): void;
  /** Adds the bit at this position to the value itself. */
  addOwnBit(target: Reg, position: number, spare: Reg): void;
  /** Shifts `other` left on the way, or arithmetically right by a negative count. */
  addShifted(op: 'add' | 'sub', target: Reg, other: Reg, count: number): void;
  multiplyAdd(target: Reg, left: Reg, right: Reg, addend: Reg): void;
  /** May load the bounds into the first `boundRegisters` of `spare`. */
  prepareClamp(range: Range, spare: readonly Reg[]): (target: Reg) => void;
  /** Counts `counter`, which must be positive, down to zero. `turns` is for the cost model. */
  countDown(counter: Reg, turns: number, body: () => void): void;
}

export interface ScalarCore {
  /** What the names of its kernels start with. */
  readonly name: string;
  readonly registers: number;
  readonly boundRegisters: number;
  /** The largest offset of a load or store. */
  readonly reach: number;
  /** The largest tiles: of a convolution without and with pairs, of a dense layer, and of one depthwise channel. */
  readonly tile: { readonly pixels: number; readonly filters: number };
  readonly pairedTile: { readonly pixels: number; readonly filters: number };
  readonly denseFilters: number;
  readonly depthwisePixels: number;
  /** A whole routine that uses the first `registers` registers and `slots` words of stack. */
  assemble(frame: { registers: number; slots: number }, build: (machine: Machine) => void): Assembly;
}

export function chunked<T>(items: readonly T[], size: number): T[][] {
  return upTo(Math.ceil(items.length / size)).map((chunk) => items.slice(chunk * size, (chunk + 1) * size));
}

/** Under two turns there is no loop, and `counter` is left alone. */
export function repeat(machine: Machine, counter: Reg, turns: number, body: () => void): void {
  if (turns === 1) body();
  if (turns <= 1) return;
  machine.constant(counter, turns);
  machine.countDown(counter, turns, body);
}
