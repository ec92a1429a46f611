/** Turns a batch of sums over codes into outputs. */
import { ELEMENT_TYPES } from '../../../../compiler/graph/tensor.ts';
import type { Requantization } from '../../../kernel/requantization.ts';
import { type Assembly, type Routine, readable, routine, scalarParameter, writable } from '../../../kernel/routine.ts';
import { at } from '../../instructions.ts';
import { assembleV6m, storeOf } from '../assembler.ts';
import { loadChannelWord, recordLength, requantizedBy } from '../channel-constants.ts';
import { requantizeV6m } from '../requantize.ts';

/** `finish(output, sums, records, offset, count)` requantizes `step * sum + offset`. */
export function finishRoutine(stage: Requantization, step: number): Routine {
  const [output, sums, records] = [
    writable('output', stage.type),
    readable('sums', 'int32'),
    readable('records', 'int32'),
  ];
  const [offset, count] = [scalarParameter('offset'), scalarParameter('count')];
  const parameters = [output, sums, records, offset, count];
  return routine({ name: 'finish_rows', parameters, assembly: finishAssembly(stage, step) }, (code) =>
    code.for('row', count, (code, row) => {
      const record = code.pointer('record', records.plus(row.mul(recordLength(stage))));
      const sum = sums.at(row).to('u32').mul(step).add(offset.to('u32')).add(record.at(0).to('u32'));
      code.store(output, row, requantizedBy(code, stage, code.let('sum', sum.to('i32')), record));
    }),
  );
}

const [OUTPUT, SUMS, RECORD, VALUE, OFFSET, END] = ['r0', 'r1', 'r2', 'r3', 'r12', 'lr'] as const;
const TEMPORARIES = ['r4', 'r5', 'r6', 'r7'] as const;

function finishAssembly(stage: Requantization, step: number): Assembly {
  const { bytes } = ELEMENT_TYPES[stage.type];
  const [spare] = TEMPORARIES;
  return assembleV6m({ uses: TEMPORARIES }, (asm) => {
    asm.op('mov', OFFSET, 'r3');
    asm.load(spare, asm.stackArgument(4));
    asm.op('lsls', spare, spare, 2);
    asm.op('adds', spare, spare, SUMS);
    asm.op('mov', END, spare);
    asm.doWhile(
      'ne',
      (args) => args[4] ?? 1,
      () => {
        asm.loadMultiple(SUMS, [VALUE]);
        if (step !== 1) {
          asm.constant(spare, step);
          asm.multiply(VALUE, spare);
        }
        asm.load(spare, at(RECORD));
        asm.op('adds', VALUE, VALUE, spare);
        asm.op('add', VALUE, OFFSET);
        requantizeV6m(asm, stage, VALUE, {
          temporaries: TEMPORARIES,
          loadWord: (register, index) => loadChannelWord(asm, stage, register, RECORD, index),
        });
        asm.store(VALUE, at(OUTPUT), storeOf(bytes));
        asm.addConstant(OUTPUT, OUTPUT, bytes);
        asm.addConstant(RECORD, RECORD, 4 * recordLength(stage));
        asm.op('cmp', SUMS, END);
      },
    );
  });
}
