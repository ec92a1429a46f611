/** An emulated core, beside CMSIS-NN's recorded figures for it. */
import type { TargetName } from '../targets/index.ts';
import { benchOnTarget } from '../targets/run/index.ts';
import { CMSIS_NN, type Figures } from './cmsis-nn.ts';
import { count, ratio, table } from './format.ts';
import { type Model, prepare } from './models.ts';

const MEASURES = { cycles: 'cycles', instructions: 'instructions', flash: 'flashBytes', ram: 'ramBytes' } as const;

export async function benchEmulated(target: TargetName, models: readonly Model[]): Promise<string> {
  const rows: string[][] = [];
  let method = '';
  for (const model of models) {
    const { runner, build, samples } = await prepare(model, target);
    const ours = await benchOnTarget(runner, build, samples);
    const theirs = CMSIS_NN.results[target][model.id];
    method = ours.method;
    for (const [row, name] of (Object.keys(MEASURES) as (keyof Figures)[]).entries()) {
      rows.push([row === 0 ? model.name : '', name, ...comparison(ours[MEASURES[name]], theirs[name])]);
    }
  }
  const head = [target, 'measure', 'qc', 'CMSIS-NN', 'CMSIS-NN / qc'];
  return `${table(head, rows, 2)}\nqc: ${method}\nBaseline: ${CMSIS_NN.method}.`;
}

function comparison(ours: number | null, theirs: number | null): string[] {
  return [count(ours), count(theirs), ours && theirs ? ratio(theirs / ours) : '-'];
}
