/** The WASM target, through its generated loader, against onnxruntime-web. */
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type CompileResult, writeOutput } from '../api/compile.ts';
import { relativeError } from '../compiler/data/metrics.ts';
import { QcError } from '../compiler/errors.ts';
import type { TensorData } from '../compiler/graph/tensor.ts';
import { CMSIS_NN } from './cmsis-nn.ts';
import { count, ratio, table } from './format.ts';
import { type Model, prepare } from './models.ts';
import { ONNXRUNTIME, openSessions } from './onnxruntime.ts';
import { type Infer, RACE_METHOD, race } from './race.ts';

/** The engines round differently, so their outputs are close and not equal. */
const MOST_RELATIVE_ERROR = 0.04;

interface Loaded {
  readonly module: { run(input: TensorData): TensorData };
  readonly moduleBytes: number;
  readonly loaderBytes: number;
}

interface Result extends Omit<Loaded, 'module'> {
  readonly model: Model;
  /** Microseconds per inference. */
  readonly ours: number;
  readonly theirs: number;
  readonly setting: string;
  readonly difference: number;
}

export async function benchWasm(models: readonly Model[]): Promise<string> {
  const results: Result[] = [];
  for (const model of models) results.push(await measure(model));
  return [
    timeTable(results),
    `Node ${process.versions.node}, ${ONNXRUNTIME}, one thread each; ${RACE_METHOD}.`,
    sizeTable(results),
  ].join('\n');
}

async function measure(model: Model): Promise<Result> {
  const { build, samples } = await prepare(model, 'wasm');
  const inputs = samples.map(([input]) => input);
  const { module, ...sizes } = await load(build);
  const infer: Infer = (sample) => module.run(inputs[sample].data);

  const sessions = await openSessions(model.onnxPath, inputs);
  const [ours, ...times] = await race([infer, ...sessions.map((session) => session.infer)], inputs.length);
  const theirs = Math.min(...times);
  const rival = sessions[times.indexOf(theirs)];
  const difference = relativeError(await outputs(infer, inputs.length), await outputs(rival.infer, inputs.length));
  for (const session of sessions) await session.release();

  if (!(difference <= MOST_RELATIVE_ERROR)) {
    throw new QcError(
      `The outputs of ${model.name} differ from onnxruntime-web's by ${percent(difference)}, so its times mean ` +
        'nothing. Run qc verify --target wasm on it.',
    );
  }
  return { model, ours, theirs, setting: rival.setting, difference, ...sizes };
}

async function load(build: CompileResult): Promise<Loaded> {
  const folder = mkdtempSync(join(tmpdir(), 'qc-bench-'));
  try {
    writeOutput(folder, build);
    const [modulePath, loaderPath] = ['wasm', 'mjs'].map((extension) => join(folder, `${build.name}.${extension}`));
    const loader: { load(): Promise<Loaded['module']> } = await import(pathToFileURL(loaderPath).href);
    return {
      module: await loader.load(),
      moduleBytes: statSync(modulePath).size,
      loaderBytes: statSync(loaderPath).size,
    };
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

async function outputs(infer: Infer, samples: number): Promise<number[]> {
  const values: number[] = [];
  for (let sample = 0; sample < samples; sample++) values.push(...(await infer(sample)));
  return values;
}

function timeTable(results: readonly Result[]): string {
  const rows = results.map(({ model, ours, theirs, setting, difference }) => [
    model.name,
    ours.toFixed(1),
    theirs.toFixed(1),
    ratio(theirs / ours),
    setting,
    percent(difference),
  ]);
  const product = results.reduce((total, { ours, theirs }) => (total * theirs) / ours, 1);
  if (results.length > 1) rows.push(['geometric mean', '', '', ratio(product ** (1 / results.length)), '', '']);
  return table(['wasm', 'qc µs', 'onnxruntime-web µs', 'times faster', 'its setting', 'outputs differ'], rows, 1);
}

function sizeTable(results: readonly Result[]): string {
  const rows = results.map(({ model, moduleBytes, loaderBytes }) => [
    model.name,
    ...[moduleBytes, loaderBytes, CMSIS_NN.results['cortex-m4']?.[model.id].flash ?? null].map(count),
  ]);
  return table(['bytes', 'model.wasm', 'model.mjs', 'CMSIS-NN flash, Cortex-M4'], rows, 1);
}

function percent(share: number): string {
  return `${(100 * share).toFixed(2)}%`;
}
