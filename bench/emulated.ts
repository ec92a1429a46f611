/** An emulated core, beside CMSIS-NN's recorded figures where it has any. */
import { invariant } from '../compiler/errors.ts';
import type { Goal } from '../compiler/index.ts';
import type { TargetName } from '../targets/index.ts';
import { CMSIS_NN, type Figures, type Results } from './cmsis-nn.ts';
import { count, ratio, table } from './format.ts';
import { type Model, prepare } from './models.ts';

export interface Configuration {
  readonly name: string;
  readonly target: TargetName;
  readonly goal: Goal;
  /** Cycles need a trace, which is slow, and a core with a timing table. */
  readonly traced: boolean;
}

export const CONFIGURATIONS: readonly Configuration[] = [
  { name: 'cortex-m4', target: 'cortex-m4', goal: 'speed', traced: true },
  { name: 'cortex-m4 --optimize ram', target: 'cortex-m4', goal: 'ram', traced: true },
  { name: 'cortex-m0plus', target: 'cortex-m0plus', goal: 'speed', traced: true },
  { name: 'cortex-m3', target: 'cortex-m3', goal: 'speed', traced: true },
  { name: 'cortex-m55', target: 'cortex-m55', goal: 'speed', traced: false },
  { name: 'rv32', target: 'rv32', goal: 'speed', traced: false },
];

export async function benchEmulated(
  { name, target, goal, traced }: Configuration,
  models: readonly Model[],
): Promise<{ text: string; results: Results }> {
  const baseline = CMSIS_NN.results[target];
  const results: Record<string, Figures> = {};
  const rows: string[][] = [];
  let method = '';
  for (const model of models) {
    const { runner, build, samples } = await prepare(model, target, goal);
    const measure = traced ? runner.measure : runner.count;
    invariant(measure, `${target} has no emulated board`);
    const measured = { cycles: null, ...(await measure(build, samples[0], {})) };
    const { cycles, instructions, flashBytes: flash, ramBytes: ram } = measured;
    results[model.id] = { cycles, instructions, flash, ram };
    rows.push(...rowsOf(model, results[model.id], baseline?.[model.id]));
    method = measured.method;
  }
  const head = [name, 'measure', 'qc', ...(baseline ? ['CMSIS-NN', 'CMSIS-NN / qc'] : [])];
  const lines = [table(head, rows, 2), `qc: ${method}`, ...(baseline ? [`Baseline: ${CMSIS_NN.method}.`] : [])];
  return { text: lines.join('\n'), results };
}

function rowsOf(model: Model, ours: Figures, theirs?: Figures): string[][] {
  return (Object.keys(ours) as (keyof Figures)[])
    .filter((name) => ours[name] !== null)
    .map((name, row) => [
      row === 0 ? model.name : '',
      name,
      count(ours[name]),
      ...(theirs ? comparison(ours[name], theirs[name]) : []),
    ]);
}

function comparison(ours: number | null, theirs: number | null): string[] {
  return [count(theirs), ours && theirs ? ratio(theirs / ours) : '-'];
}
