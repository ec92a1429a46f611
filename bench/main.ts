/** `npm run bench`: qc beside its rivals on the MLPerf Tiny models. docs/benchmarks.md gives the method. */
import { fileURLToPath } from 'node:url';
import { Command, Option } from 'commander';
import { QcError } from '../compiler/errors.ts';
import { benchEmulated, CONFIGURATIONS } from './emulated.ts';
import { findModels, MODEL_NAMES } from './models.ts';
import { record } from './recorded.ts';
import { benchWasm } from './wasm.ts';

const TARGETS = [...new Set(CONFIGURATIONS.map(({ target }) => target)), 'wasm'];

const command = new Command('npm run bench --')
  .description('Measure qc beside CMSIS-NN and onnxruntime-web on the MLPerf Tiny models.')
  .addOption(new Option('--target <targets...>', 'only these targets').choices(TARGETS))
  .addOption(new Option('--model <models...>', 'only these models').choices(MODEL_NAMES))
  .option('--folder <path>', 'where the models are (default: ../shared/models)')
  .option('--record', 'store the counts of the emulated cores in bench/recorded.json, which the tests hold qc to')
  .parse();

const {
  target: targets = TARGETS,
  record: recording = false,
  model: names = MODEL_NAMES,
  folder = fileURLToPath(new URL('../../shared/models', import.meta.url)),
} = command.opts<{ target?: string[]; model?: string[]; folder?: string; record?: boolean }>();

try {
  const models = findModels(folder, names);
  for (const configuration of CONFIGURATIONS.filter(({ target }) => targets.includes(target))) {
    const { text, results } = await benchEmulated(configuration, models);
    process.stdout.write(`${text}\n\n`);
    if (recording) record(configuration.name, results);
  }
  if (targets.includes('wasm')) process.stdout.write(`${await benchWasm(models)}\n\n`);
} catch (error) {
  if (!(error instanceof QcError)) throw error;
  process.stderr.write(`${error.message}\n`);
  process.exitCode = 1;
}
