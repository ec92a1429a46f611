/** Table look-up for bit planes: UXTAB turns a byte of masked indices into an entry's address in one cycle. */
import { planeKernel } from '../../kernel/bases/index.ts';
import {
  entryBytes,
  grayCode,
  INDEX_BITS,
  LANE_BIAS,
  laneWords,
  type PlaneRoutines,
  TABLE_ENTRIES,
  type Tiling,
} from '../../kernel/bases/lanes.ts';
import type { Assembly } from '../../kernel/routine.ts';
import { type Assembler, assemble } from '../assembler.ts';
import { at, post, type Register, type Shift } from '../instructions.ts';

export const planeRoutines: PlaneRoutines = { tabulate, sumPlanes };
export const dspPlanes = planeKernel('dsp-plane-tables', planeRoutines);

const [ENTRIES, INDICES, BITS, END] = ['r8', 'r9', 'r10', 'r11'] as const;
const [WORD, RESULTS] = ['r12', 'lr'] as const;
const LOADED: readonly Register[] = ['r0', 'r1', 'r2', 'r3'];
const SUMS: readonly Register[] = ['r4', 'r5', 'r6', 'r7'];
const [TABLES_SLOT, BYTES_SLOT] = [0, 1];

function tabulate(tiling: Tiling, meanTables: number): Assembly {
  const [tables, count, sum] = ['r0', 'r1', 'r2'] as const;
  const [load, store] = tiling.pixels === 1 ? (['ldrh', 'strh'] as const) : (['ldr', 'str'] as const);
  const size = entryBytes(tiling);
  return assemble({ uses: SUMS }, (asm) =>
    asm.countDown(count, meanTables, () => {
      for (const word of laneWords(tiling)) {
        for (const [bit, term] of SUMS.entries()) asm.load(term, at(tables, (size << bit) + 4 * word), load);
        asm.op('movs', sum, 0);
        asm.store(sum, at(tables, 4 * word), store);
        let previous: Register = sum;
        for (const { entry, bit, adds } of grayCode()) {
          // The entries of single activations are there already, in memory and in registers.
          if ((entry & (entry - 1)) === 0) previous = SUMS[Math.log2(entry)];
          else {
            asm.op(adds ? 'adds' : 'subs', sum, previous, SUMS[bit]);
            asm.store(sum, at(tables, size * entry + 4 * word), store);
            previous = sum;
          }
        }
      }
      asm.addConstant(tables, tables, TABLE_ENTRIES * size);
    }),
  );
}

function sumPlanes(tiling: Tiling, meanPlanes: number, meanUnits: number): Assembly | undefined {
  if (!tiling.tabulates) return undefined;
  const { pixels, unitBytes } = tiling;
  const sums = SUMS.slice(0, laneWords(tiling).length);
  const unitTableBytes = 2 * unitBytes * TABLE_ENTRIES * entryBytes(tiling);
  return assemble({ slots: 2 }, (asm) => {
    asm.op('mov', RESULTS, 'r0');
    asm.op('mov', BITS, 'r2');
    if (unitBytes > 1) asm.op('lsls', 'r3', 'r3', Math.log2(unitBytes));
    asm.store('r1', asm.slot(TABLES_SLOT));
    asm.store('r3', asm.slot(BYTES_SLOT));
    asm.load('r0', asm.stackArgument(4));
    asm.doWhile('ne', meanPlanes, () => {
      asm.store('r0', asm.stackArgument(4));
      asm.load(END, asm.slot(BYTES_SLOT));
      asm.load(ENTRIES, asm.slot(TABLES_SLOT));
      asm.op('add', END, BITS);
      for (const sum of sums) asm.constant(sum, pixels === 1 ? 0 : LANE_BIAS);
      asm.doWhile('ne', meanUnits, () => {
        asm.load(WORD, post(BITS, unitBytes), unitBytes === 1 ? 'ldrb' : 'ldr');
        addUnit(asm, tiling, sums);
        asm.addConstant(ENTRIES, ENTRIES, unitTableBytes);
        asm.op('cmp', BITS, END);
      });
      for (const sum of sums) {
        if (pixels > 1) asm.op('eor', sum, sum, LANE_BIAS);
        asm.store(sum, post(RESULTS, pixels === 1 ? 2 : 4), pixels === 1 ? 'strh' : 'str');
      }
      asm.load('r0', asm.stackArgument(4));
      asm.op('subs', 'r0', 'r0', 1);
    });
  });
}

/** Leaves in each byte of `target` the offset of the entry that the byte's low or high half selects. */
function spreadIndices(asm: Assembler, tiling: Tiling, target: Register, half: number): void {
  const scale = Math.log2(entryBytes(tiling));
  const shift = scale - half * INDEX_BITS;
  if (shift !== 0) asm.op(shift > 0 ? 'lsl' : 'lsr', target, WORD, Math.abs(shift));
  asm.op('and', target, shift === 0 ? WORD : target, ((TABLE_ENTRIES - 1) << scale) * 0x01010101);
}

/** Looks up as many entries at once as fill four registers, so that their loads are neighbours and pipeline. */
function addUnit(asm: Assembler, tiling: Tiling, sums: readonly Register[]): void {
  const indices = [INDICES, WORD];
  for (const [half, register] of indices.entries()) spreadIndices(asm, tiling, register, half);
  const [tables, atOnce] = [2 * tiling.unitBytes, LOADED.length / sums.length];
  for (let first = 0; first < tables; first += atOnce) {
    const batch = Array.from({ length: Math.min(atOnce, tables - first) }, (_, i) => {
      const values = LOADED.slice(i * sums.length, (i + 1) * sums.length);
      return { table: first + i, values, address: values[values.length - 1] };
    });
    for (const { table, address } of batch) {
      const byte: Shift[] = table > 1 ? [`ror #${8 * (table >> 1)}`] : [];
      asm.op('uxtab', address, ENTRIES, indices[table & 1], ...byte);
    }
    for (const { table, values, address } of batch) {
      const offset = table * TABLE_ENTRIES * entryBytes(tiling);
      for (const [word, value] of values.entries()) {
        asm.load(value, at(address, offset + 4 * word), tiling.pixels === 1 ? 'ldrh' : 'ldr');
      }
    }
    for (const { values } of batch) for (const [word, sum] of sums.entries()) asm.op('adds', sum, sum, values[word]);
  }
}
