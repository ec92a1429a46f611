import { expect, it } from 'vitest';
import { planProgram } from '../../compiler/plan/index.ts';
import { printRoutine } from '../../targets/c/print-routine.ts';
import { Scope } from '../../targets/c/scope.ts';
import { findTarget } from '../../targets/index.ts';
import { literal, select, table } from '../../targets/kernel/expression.ts';
import { implement } from '../../targets/kernel/implement.ts';
import { routine, writable } from '../../targets/kernel/routine.ts';
import { computedTable } from '../../targets/wasm/computed-table.ts';
import { i8x16, i32x4, v128 } from '../../targets/wasm/simd/vector.ts';
import { mapLayer, programOf, randomInputs } from '../support/layers.ts';

/** The first words that `build` writes as the body of a layer. */
async function wordsOf(count: number, simd: boolean, build) {
  const layer = mapLayer({ loops: [64] });
  const program = programOf([layer]);
  const { target, runner } = await findTarget('wasm', { simd });
  const plan = planProgram(program, { ...target, stagedOffers: undefined });
  const implementation = implement(layer, {}, (code, { output }) => build(code, output.as('int32')));
  const steps = plan.steps.with(1, { ...plan.steps[1], implementation });
  const compiled = { name: 'model', program, plan: { ...plan, steps }, files: [] };
  const [{ layers }] = await runner.run(compiled, [randomInputs(program)], { keepLayers: true });
  return [...new Int32Array(layers.get(1).buffer, 0, count)];
}

it('keeps a displacement out of the offset where the rest of the address could be negative', async () => {
  const counting = table(
    'counting',
    'int32',
    Int32Array.from({ length: 4000 }, (_, i) => i),
  );
  const words = await wordsOf(1, false, (code, output) => {
    code.store(output, 0, counting.at(code.let('back', -3000).add(3007)));
  });
  expect(words).toEqual([7]);
});

it.each([true, false])('does not trap on the side of a select that is not taken, with simd %s', async (simd) => {
  const words = await wordsOf(2, simd, (code, output) => {
    const [zero, huge] = [code.let('zero', 0), code.let('huge', literal(1e20, 'f32'))];
    code.store(output, 0, select(zero, literal(1).div(zero), 5));
    code.store(output, 1, select(zero, huge.to('i32'), 6));
  });
  expect(words).toEqual([5, 6]);
});

it('computes tables at load, each after those that it reads', async () => {
  const doubled = (source) =>
    computedTable('doubled', 'int32', 4, (code, target) =>
      v128.store(code, target, 0, i32x4.shl(v128.load(source), 1)),
    );
  const quadrupled = doubled(doubled(table('stored', 'int32', Int32Array.of(1, -2, 3, 4))));
  const words = await wordsOf(5, true, (code, output) => {
    const values = code.let('values', v128.load(quadrupled));
    v128.store(code, output, 0, i32x4.shuffle(values, i32x4.splat(-9), [3, 1, 4, 0]));
    v128.store32_lane(code, output, 4, values, 2);
  });
  expect(words).toEqual([16, -8, -9, 4, 12]);
});

it('leaves vectors out of C', () => {
  const output = writable('output', 'int8');
  const fill = routine({ name: 'fill', parameters: [output] }, (code) => v128.store(code, output, 0, i8x16.splat(1)));
  expect(() => printRoutine(fill, 'fill', { scope: new Scope() })).toThrow(/no vectors/);
});
