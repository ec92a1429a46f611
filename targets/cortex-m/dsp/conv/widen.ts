/** The routine that widens one kernel row of a run of columns into the band. */
import { type Routine, readable, routine, scalarParameter, writable } from '../../../kernel/routine.ts';
import { type Assembler, assemble } from '../../assembler.ts';
import { type Address, at, post, type Register } from '../../instructions.ts';
import { type Band, channelPosition } from './band.ts';

const [SOURCE, TARGET, COLUMNS, SPARE, TURNS] = ['r0', 'r1', 'r2', 'r7', 'r12'] as const;
const LOADED: readonly Register[] = ['r3', 'r4', 'r5', 'r6'];
const MAX_POST_INDEX = 255;

export interface Widening {
  readonly band: Band;
  /** Bytes from one column of the input to the next that is read. */
  readonly sourceStep: number;
  /** The most loads in a turn of the inner loop. */
  readonly unroll: number;
  /** For the cost model. */
  readonly meanColumns: number;
}

/** Takes the first input cell, its place in the band, and a positive number of columns. */
export function widenRoutine({ band, sourceStep, unroll, meanColumns }: Widening): Routine {
  const [source, target] = [readable('source', 'int8'), writable('target', 'int16')];
  const columns = scalarParameter('columns');
  const unit = band.byWords ? 4 : 1;
  const loads = band.channels / unit;
  const turns = loads > unroll ? Math.floor(loads / unroll) : 0;
  const looped = turns * unroll * unit;

  const uses = [...LOADED.slice(0, loads), ...(band.byWords ? [SPARE] : [])];
  const assembly = assemble({ uses }, (asm) =>
    asm.countDown(
      COLUMNS,
      (args) => args[2] ?? meanColumns,
      () => {
        asm.repeat(TURNS, turns, () => widenBlock(asm, band, unroll, unroll * unit, 2 * unroll * unit));
        widenBlock(asm, band, loads - turns * unroll, sourceStep - looped, 2 * (band.columnLength - looped));
      },
    ),
  );

  return routine({ name: 'widen', parameters: [source, target, columns], assembly }, (code) =>
    code.for('column', { to: columns, turns: meanColumns }, (code, column) =>
      code.for('channel', { to: band.channels, step: unit }, (code, channel) => {
        const [from, to] = [column.mul(sourceStep).add(channel), column.mul(band.columnLength).add(channel)];
        for (let lane = 0; lane < unit; lane++) {
          code.store(target, to.add(channelPosition(band, lane)), source.at(from.add(lane)));
        }
      }),
    ),
  );
}

/** Works downwards, so that the last load and the last store can move their pointers on for free. */
function widenBlock(asm: Assembler, band: Band, loads: number, sourceStep: number, targetStep: number): void {
  const moves = (step: number): boolean => loads > 0 && step <= MAX_POST_INDEX;
  const address = (base: Register, offset: number, step: number): Address =>
    offset === 0 && moves(step) ? post(base, step) : at(base, offset);

  for (let end = loads; end > 0; end -= LOADED.length) {
    const group = LOADED.slice(0, end).map((register, position) => ({ register, index: end - 1 - position }));
    for (const { register, index } of group) {
      if (band.byWords) asm.load(register, address(SOURCE, 4 * index, sourceStep));
      else asm.load(register, address(SOURCE, index, sourceStep), 'ldrsb');
    }
    for (const { register, index } of group) {
      if (band.byWords) {
        asm.op('sxtb16', SPARE, register, 'ror #8');
        asm.op('sxtb16', register, register);
        asm.store(SPARE, at(TARGET, 8 * index + 4));
        asm.store(register, address(TARGET, 8 * index, targetStep));
      } else asm.store(register, address(TARGET, 2 * index, targetStep), 'strh');
    }
  }
  if (!moves(sourceStep)) asm.addConstant(SOURCE, SOURCE, sourceStep);
  if (!moves(targetStep)) asm.addConstant(TARGET, TARGET, targetStep);
}
