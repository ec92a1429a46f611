/** Measures the MLPerf Tiny models beside the recorded CMSIS-NN baseline: `npm run bench [-- MODELS_FOLDER]`. */
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import Table from 'cli-table3';
import { readNpy } from '../compiler/data/npy.ts';
import { samplesForPorts } from '../compiler/data/samples.ts';
import { QcError } from '../compiler/errors.ts';
import { compile } from '../compiler/index.ts';
import { findTarget } from '../targets/index.ts';
import { type Benchmark, benchOnTarget } from '../targets/run/index.ts';

const TARGET = 'cortex-m4';
const MEASURES = { cycles: 'cycles', instructions: 'instructions', flash: 'flashBytes', ram: 'ramBytes' } as const;

type Figures = Readonly<Record<keyof typeof MEASURES, number | null>>;

interface Baseline {
  readonly method: string;
  /** By target, then by model. */
  readonly results: Readonly<Record<string, Readonly<Record<string, Figures>>>>;
}

async function measure(folder: string): Promise<Benchmark> {
  const path = join(folder, 'model.onnx');
  if (!existsSync(path)) throw new QcError(`${path} is absent. Name the models' folder: npm run bench -- FOLDER`);
  const { target, runner } = await findTarget(TARGET);
  const build = await compile(readFileSync(path), { target, name: 'model' });
  return benchOnTarget(runner, build, samplesForPorts(readNpy(join(folder, 'input.npy')), build.program.inputs));
}

function comparison(ours: number | null, theirs: number | null): string[] {
  const count = (value: number | null): string => value?.toLocaleString('en-US') ?? '-';
  return [count(ours), count(theirs), ours && theirs ? `${(theirs / ours).toFixed(2)}x` : '-'];
}

async function main(models = fileURLToPath(new URL('../../shared/models', import.meta.url))): Promise<void> {
  const baseline: Baseline = JSON.parse(readFileSync(new URL('cmsis-nn.json', import.meta.url), 'utf8'));
  const table = new Table({
    head: [TARGET, 'measure', 'qc', 'CMSIS-NN', 'CMSIS-NN / qc'],
    colAligns: ['left', 'left', 'right', 'right', 'right'],
    style: { head: [], border: [], compact: true },
  });
  let method = '';
  for (const [model, theirs] of Object.entries(baseline.results[TARGET])) {
    process.stderr.write(`Measuring ${model}\n`);
    const ours = await measure(join(models, model));
    method = ours.method;
    for (const [row, name] of (Object.keys(MEASURES) as (keyof Figures)[]).entries()) {
      table.push([row === 0 ? model : '', name, ...comparison(ours[MEASURES[name]], theirs[name])]);
    }
  }
  process.stdout.write(`${table.toString()}\nqc: ${method}\nBaseline: ${baseline.method}.\n`);
}

try {
  await main(process.argv[2]);
} catch (error) {
  if (!(error instanceof QcError)) throw error;
  process.stderr.write(`${error.message}\n`);
  process.exitCode = 1;
}
