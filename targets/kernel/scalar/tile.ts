/** The hot routine: some pixels by one block of filters after another, with all sums in registers. */

import { upTo } from '../../../compiler/lists.ts';
import type { Expr } from '../expression.ts';
import type { Requantization } from '../requantization.ts';
import { type Routine, readable, routine, writable } from '../routine.ts';
import { chunked, type Machine, type Reg, repeat, type ScalarCore } from './machine.ts';
import { pairedSums, pairOperands, unpaired } from './pairs.ts';
import { emitScaling, loadField, recordFields, SCALING_REGISTERS, scaled } from './scaling.ts';

/** A block's weights are indexed [term][filter]. */
export interface Tile {
  readonly pixels: number;
  readonly filters: number;
  readonly blocks: number;
  readonly terms: number;
  /** Bytes from one pixel's window to the next. */
  readonly pixelStep: number;
  /** Elements from one pixel's outputs to the next. */
  readonly outputStep: number;
  /** Whether the windows are the words of `pairRoutine`. */
  readonly isPaired: boolean;
  /** Without it the outputs are the int32 sums. */
  readonly scaling?: Requantization;
  /** Depthwise only: where each term lies in a window. Each block then reads one channel further on. */
  readonly taps?: readonly number[];
}

interface Product {
  readonly sum: Reg;
  readonly input: number;
  readonly weight: number;
}

const [WINDOWS, WEIGHTS, OUTPUTS, RECORDS] = upTo(4);
/** Outputs and records wait on the stack during the sums, so that their registers serve as counter and operand. */
const COUNTER = OUTPUTS;
const SLOTS = { outputs: 0, records: 1, blocks: 2 };
const FIRST_SUM = 4;
const PRODUCTS_PER_TURN = 48;
export const MOST_UNROLLED = 8;
/** Neighbouring taps share their inputs between pixels. */
const TAPS_AT_ONCE = 3;

export function tileRoutine(core: ScalarCore, tile: Tile): Routine {
  const { pixels, filters, terms, scaling, taps } = tile;
  const [windows, weights, records] = [
    readable('windows', 'int8'),
    readable('weights', 'int8'),
    readable('records', 'int32'),
  ];
  const outputs = writable('outputs', scaling ? 'int8' : 'int32');
  const free = Math.max(SCALING_REGISTERS + core.boundRegisters, tile.isPaired ? pairOperands(pixels) : 0);
  const registers = Math.min(core.registers, FIRST_SUM + pixels * filters + free);
  const assembly = core.assemble({ registers, slots: 3 }, (machine) => emitTile(machine, tile, registers));
  return routine({ name: 'tile', parameters: [windows, weights, outputs, records], assembly }, (code) =>
    code.for('block', tile.blocks, (code, block) =>
      code.for('filter', filters, (code, filter) =>
        code.for('pixel', pixels, (code, pixel) => {
          const window = windows.plus(pixel.mul(tile.pixelStep).add(taps ? block : 0));
          const input = (term: Expr): Expr =>
            tile.isPaired
              ? unpaired(windows.as('int32').at(term.mul(pixels / 2).add(pixel.shr(1))), pixel.and(1))
              : window.at(term);
          const own = code.pointer('own', weights.plus(block.mul(terms * filters).add(filter)));
          const sum = code.let('sum', 0);
          if (taps) for (const [term, tap] of taps.entries()) code.increase(sum, window.at(tap).mul(own.at(term)));
          else code.for('term', terms, (code, term) => code.increase(sum, input(term).mul(own.at(term.mul(filters)))));
          const channel = block.mul(filters).add(filter);
          const value = scaling
            ? scaled(code, scaling, sum, records.plus(channel.mul(recordFields(scaling).length)))
            : sum;
          code.store(outputs, pixel.mul(tile.outputStep).add(channel), value);
        }),
      ),
    ),
  );
}

function emitTile(machine: Machine, tile: Tile, registers: number): void {
  const { pixels, filters, blocks, scaling } = tile;
  const sums = chunked(upTo(pixels * filters, FIRST_SUM), pixels);
  const free = upTo(registers).slice(FIRST_SUM + pixels * filters);
  const [width, bytes] = scaling ? (['byte', 1] as const) : (['word', 4] as const);

  function block(): void {
    machine.spill(OUTPUTS, SLOTS.outputs);
    machine.spill(RECORDS, SLOTS.records);
    for (const [filter, [first, ...others]] of sums.entries()) {
      if (scaling) loadField(machine, scaling, 'bias', first, { base: RECORDS, filter });
      else machine.constant(first, 0);
      for (const sum of others) machine.addConstant(sum, first, 0);
    }
    if (tile.taps) sumTaps(machine, tile, tile.taps, sums[0], [RECORDS, COUNTER, ...free]);
    else sumTerms(machine, tile, sums, [RECORDS, ...free]);
    machine.reload(OUTPUTS, SLOTS.outputs);
    machine.reload(RECORDS, SLOTS.records);
    if (scaling) emitScaling(machine, scaling, sums, RECORDS, free);
    for (const [filter, row] of sums.entries()) {
      for (const [pixel, sum] of row.entries())
        machine.store(width, sum, OUTPUTS, bytes * (pixel * tile.outputStep + filter));
    }
  }

  repeat(machine, free[0], blocks, () => {
    if (blocks === 1) return block();
    machine.spill(free[0], SLOTS.blocks);
    block();
    machine.addConstant(OUTPUTS, OUTPUTS, bytes * filters);
    machine.addConstant(RECORDS, RECORDS, 4 * filters * recordFields(scaling).length);
    machine.reload(free[0], SLOTS.blocks);
  });
}

/** Leaves the weights at the next block, and the windows where they were. */
function sumTerms(machine: Machine, tile: Tile, sums: readonly Reg[][], operands: readonly Reg[]): void {
  const { pixels, filters, terms, pixelStep } = tile;
  const unroll = Math.min(MOST_UNROLLED, 2 ** Math.round(Math.log2(PRODUCTS_PER_TURN / (pixels * filters))));
  const paired = tile.isPaired ? pairedSums(machine, sums, WINDOWS, WEIGHTS, operands) : undefined;
  const termBytes = paired ? 2 * pixels : 1;
  const addSingly = (count: number): void => {
    for (const term of upTo(count)) {
      const products = sums.flatMap((row, filter) =>
        row.map((sum, pixel) => ({ sum, input: pixel * pixelStep + term, weight: term * filters + filter })),
      );
      multiply(machine, products, operands);
    }
  };
  const run = (count: number): void => {
    (paired?.add ?? addSingly)(count);
    machine.addConstant(WEIGHTS, WEIGHTS, count * filters);
  };
  paired?.open();
  repeat(machine, COUNTER, Math.floor(terms / unroll), () => {
    run(unroll);
    machine.addConstant(WINDOWS, WINDOWS, unroll * termBytes);
  });
  run(terms % unroll);
  machine.addConstant(WINDOWS, WINDOWS, ((terms % unroll) - terms) * termBytes);
  paired?.close(terms);
}

function sumTaps(
  machine: Machine,
  tile: Tile,
  taps: readonly number[],
  sums: readonly Reg[],
  operands: readonly Reg[],
): void {
  for (const terms of chunked(upTo(taps.length), TAPS_AT_ONCE)) {
    const products = terms.flatMap((weight) =>
      sums.map((sum, pixel) => ({ sum, weight, input: pixel * tile.pixelStep + taps[weight] })),
    );
    multiply(machine, products, operands);
  }
  machine.addConstant(WEIGHTS, WEIGHTS, taps.length);
  machine.addConstant(WINDOWS, WINDOWS, 1);
}

/** Loads each operand once: holds the side that has fewer, and passes the other through the registers that remain. */
function multiply(machine: Machine, products: readonly Product[], operands: readonly Reg[]): void {
  const sides = (['weight', 'input'] as const).map((key) => ({
    key,
    base: key === 'weight' ? WEIGHTS : WINDOWS,
    offsets: [...new Set(products.map((product) => product[key]))],
  }));
  const [held, passed] = sides.sort((a, b) => a.offsets.length - b.offsets.length);
  const rest = operands.slice(held.offsets.length);
  for (const [index, offset] of held.offsets.entries()) machine.load('byte', operands[index], held.base, offset);
  for (const batch of chunked(passed.offsets, rest.length)) {
    for (const [index, offset] of batch.entries()) machine.load('byte', rest[index], passed.base, offset);
    for (const product of products.filter((each) => batch.includes(each[passed.key]))) {
      const left = operands[held.offsets.indexOf(product[held.key])];
      machine.multiplyAdd(product.sum, left, rest[batch.indexOf(product[passed.key])], product.sum);
    }
  }
}
