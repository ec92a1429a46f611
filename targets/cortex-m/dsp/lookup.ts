/** Tables from int8 to int8: as a layer of their own, or as a pass in place behind a kernel that stops at the clamp. */
import { ELEMENT_TYPES } from '../../../compiler/graph/tensor.ts';
import type { Kernel } from '../../../compiler/plan/target.ts';
import { contains } from '../../../compiler/program/arithmetic.ts';
import { isUniform, type TableStage } from '../../../compiler/program/epilogue.ts';
import { applyEpilogue } from '../../../compiler/program/interpret/epilogue.ts';
import type { Layer } from '../../../compiler/program/program.ts';
import { type Pointer, table } from '../../kernel/expression.ts';
import { implement } from '../../kernel/implement.ts';
import { isSequential } from '../../kernel/overlap.ts';
import { type Block, type Routine, readable, routine, scalarParameter, writable } from '../../kernel/routine.ts';
import { assemble } from '../assembler.ts';
import { at, indexed, post, type Register } from '../instructions.ts';

type Table = Pick<TableStage, 'first' | 'values'>;

const [OUTPUT, INPUT, TABLE, TURNS] = ['r0', 'r1', 'r2', 'r3'] as const;
const VALUES: readonly Register[] = ['r4', 'r5', 'r6', 'r7', 'r8', 'r9', 'r10', 'r11'];

/** Any map of bytes that treats all channels alike. */
export const dspLookup: Kernel<Routine> = {
  name: 'dsp-lookup',
  implement(layer) {
    if (layer.kind !== 'map' || layer.epilogue.length === 0 || !layer.epilogue.every(isUniform)) return [];
    const { inputs, output, loops, reads, write, epilogue, accumulator } = layer;
    if (![...inputs, output].every(({ type }) => type === 'int8')) return [];
    if (![...reads, write].every((access) => isSequential(loops, access))) return [];
    const { min: first, max } = inputs[0].range;
    const values = Array.from({ length: max - first + 1 }, (_, i) =>
      applyEpilogue(epilogue, first + i, 0, accumulator),
    );
    return [
      implement(layer, { outputLead: [0] }, (code, site) =>
        lookUp(code, site.output, site.inputs[0], output.length, { first, values }),
      ),
    ];
  },
};

/** Lets a kernel take layers whose epilogues end in a table. */
export function withTables(kernel: Kernel<Routine>): Kernel<Routine> {
  return {
    ...kernel,
    implement(layer) {
      const last = layer.epilogue.at(-1);
      if (last?.kind !== 'table' || last.fractionBits > 0 || layer.output.type !== 'int8')
        return kernel.implement(layer);
      const range = { min: last.first, max: last.first + last.values.length - 1 };
      if (!contains(ELEMENT_TYPES.int8, range)) return kernel.implement(layer);
      const output = { ...layer.output, range, levels: undefined };
      const head: Layer = { ...layer, epilogue: layer.epilogue.slice(0, -1), output };
      return kernel.implement(head).map(({ code: callee, cost: _, ...needs }) =>
        implement(layer, needs, (code, site) => {
          code.call(callee, ...site.inputs, site.output, ...(needs.scratchBytes > 0 ? [site.scratch] : []));
          lookUp(code, site.output, site.output, output.length, last);
        }),
      );
    },
  };
}

function lookUp(code: Block, output: Pointer, input: Pointer, length: number, { first, values }: Table): void {
  const entries = table('table', 'int8', Int8Array.from(values));
  const turns = Math.floor(length / VALUES.length);
  if (turns > 0) code.call(lookupRoutine(first), output, input, entries, turns);
  code.for('i', { from: turns * VALUES.length, to: length }, (code, i) => {
    code.store(output, i, entries.at(input.at(i).sub(first)));
  });
}

function lookupRoutine(first: number): Routine {
  const [output, input, entries] = [writable('output', 'int8'), readable('input', 'int8'), readable('table', 'int8')];
  const turns = scalarParameter('turns');
  const assembly = assemble({ uses: VALUES }, (asm) => {
    asm.addConstant(TABLE, TABLE, -first);
    asm.countDown(
      TURNS,
      (args) => args[3] ?? 1,
      () => {
        // Downwards, so that the last load and the last store move their pointers on for free.
        const lanes = [...VALUES.entries()].reverse();
        for (const [i, value] of lanes) asm.load(value, i > 0 ? at(INPUT, i) : post(INPUT, VALUES.length), 'ldrsb');
        for (const [, value] of lanes) asm.load(value, indexed(TABLE, value), 'ldrb');
        for (const [i, value] of lanes) asm.store(value, i > 0 ? at(OUTPUT, i) : post(OUTPUT, VALUES.length), 'strb');
      },
    );
  });
  const comment = `Looks up ${VALUES.length} bytes a turn.`;
  return routine({ name: 'look_up', comment, parameters: [output, input, entries, turns], assembly }, (code) => {
    code.for('i', turns.mul(VALUES.length), (code, i) => code.store(output, i, entries.at(input.at(i).sub(first))));
  });
}
