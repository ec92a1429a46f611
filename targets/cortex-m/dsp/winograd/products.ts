/** Multiplies a row of transformed patches by a tile of transformed filters, point by point. */

import { upTo } from '../../../../compiler/lists.ts';
import { literal } from '../../../kernel/expression.ts';
import { type Routine, readable, routine, writable } from '../../../kernel/routine.ts';
import { type Assembler, assemble } from '../../assembler.ts';
import { at, post } from '../../instructions.ts';
import { TILE_FILTERS } from '../conv/stream.ts';
import { INPUTS, STREAM, SUMS, WEIGHTS, WINDOW } from '../conv/tile-steps.ts';
import { POINTS, TILE_QUADS } from './geometry.ts';

/** Sums are stored [quad][point][filter]. */
export const QUAD_SUMS = POINTS * TILE_FILTERS;
const STEP_BYTES = 4 * TILE_FILTERS;
/** The weights of this many steps are within the reach of narrow loads. */
const NARROW_STEPS = 8;
const SLOTS = { sums: 0, sumsEnd: 1, tiles: 2 };

function multiplyPoint(asm: Assembler, channels: number): void {
  const steps = channels / 2;
  for (const step of upTo(steps)) {
    const offset = (step % NARROW_STEPS) * STEP_BYTES;
    asm.load(INPUTS[0], post(WINDOW, 4));
    for (let even = 0; even < TILE_FILTERS; even += 2) {
      for (const [odd, register] of WEIGHTS.entries()) asm.load(register, at(STREAM, offset + 4 * (even + odd)));
      if (even === 0) asm.load(INPUTS[1], at(WINDOW, 2 * POINTS * channels - 4));
      for (const [odd, weights] of WEIGHTS.entries()) {
        for (const [quad, inputs] of INPUTS.entries()) {
          const sum = SUMS[quad][even + odd];
          if (step === 0) asm.op('smuad', sum, inputs, weights);
          else asm.op('smlad', sum, inputs, weights, sum);
        }
      }
    }
    if ((step + 1) % NARROW_STEPS === 0 || step + 1 === steps) asm.op('adds', STREAM, STREAM, offset + STEP_BYTES);
  }
}

function multiplyTile(asm: Assembler, channels: number): void {
  const [sums, end] = INPUTS;
  asm.addConstant(end, sums, 4 * QUAD_SUMS);
  asm.store(end, asm.slot(SLOTS.sumsEnd));
  asm.doWhile('ne', POINTS, () => {
    asm.store(sums, asm.slot(SLOTS.sums));
    multiplyPoint(asm, channels);
    asm.load(sums, asm.slot(SLOTS.sums));
    asm.load(end, asm.slot(SLOTS.sumsEnd));
    // Downwards, so that the last store moves the pointer on.
    for (const quad of upTo(TILE_QUADS).reverse()) {
      for (const lane of upTo(TILE_FILTERS).reverse()) {
        const offset = 4 * (quad * QUAD_SUMS + lane);
        asm.store(SUMS[quad][lane], offset === 0 ? post(sums, STEP_BYTES) : at(sums, offset));
      }
    }
    asm.op('cmp', sums, end);
  });
  asm.addConstant(sums, sums, 4 * QUAD_SUMS);
  asm.addConstant(WINDOW, WINDOW, 2 * POINTS * channels);
  asm.addConstant(STREAM, STREAM, -2 * POINTS * TILE_FILTERS * channels);
}

/** Takes the patches, the filters and the sums. The assembly rounds the number of quads up to whole tiles. */
export function productsRoutine(channels: number, quads: number): Routine {
  const [patches, filters, sums] = [
    readable('patches', 'int16'),
    readable('filters', 'int16'),
    writable('sums', 'int32'),
  ];
  const tiles = Math.ceil(quads / TILE_QUADS);
  const assembly = assemble({ slots: Object.keys(SLOTS).length }, (asm) => {
    asm.op('mov', WINDOW, 'r0');
    asm.op('mov', STREAM, 'r1');
    asm.repeat('r0', tiles, () => {
      asm.store('r0', asm.slot(SLOTS.tiles));
      multiplyTile(asm, channels);
      asm.load('r0', asm.slot(SLOTS.tiles));
    });
  });
  return routine({ name: 'multiply_points', parameters: [patches, filters, sums], assembly }, (code) =>
    code.for('cell', quads * POINTS, (code, cell) =>
      code.for('filter', TILE_FILTERS, (code, filter) => {
        const point = cell.and(POINTS - 1);
        const weights = filters.plus(point.mul(TILE_FILTERS * channels).add(filter.mul(2)));
        const sum = code.let('sum', literal(0));
        code.for('channel', { to: channels, step: 2 }, (code, channel) => {
          for (const half of [0, 1]) {
            const input = patches.at(cell.mul(channels).add(channel).add(half));
            code.increase(sum, input.mul(weights.at(channel.mul(TILE_FILTERS).add(half))));
          }
        });
        code.store(sums, cell.mul(TILE_FILTERS).add(filter), sum);
      }),
    ),
  );
}
