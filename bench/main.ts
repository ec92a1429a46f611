/** `npm run bench`: qc beside its rivals on the MLPerf Tiny models. docs/benchmarks.md gives the method. */
import { fileURLToPath } from 'node:url';
import { Command, Option } from 'commander';
import { QcError } from '../compiler/errors.ts';
import { benchEmulated } from './emulated.ts';
import { findModels, MODEL_NAMES, type Model } from './models.ts';
import { benchWasm } from './wasm.ts';

/** Each part measures the models on one target, and returns its tables. */
const PARTS: Readonly<Record<string, (models: readonly Model[]) => Promise<string>>> = {
  'cortex-m4': (models) => benchEmulated('cortex-m4', models),
  'cortex-m0plus': (models) => benchEmulated('cortex-m0plus', models),
  'cortex-m55': (models) => benchEmulated('cortex-m55', models),
  wasm: benchWasm,
};

const command = new Command('npm run bench --')
  .description('Measure qc beside CMSIS-NN and onnxruntime-web on the MLPerf Tiny models.')
  .addOption(new Option('--target <targets...>', 'only these targets').choices(Object.keys(PARTS)))
  .addOption(new Option('--model <models...>', 'only these models').choices(MODEL_NAMES))
  .option('--folder <path>', 'where the models are (default: ../shared/models)')
  .parse();

const {
  target: targets = Object.keys(PARTS),
  model: names = MODEL_NAMES,
  folder = fileURLToPath(new URL('../../shared/models', import.meta.url)),
} = command.opts<{ target?: string[]; model?: string[]; folder?: string }>();

try {
  const models = findModels(folder, names);
  for (const target of targets) process.stdout.write(`${await PARTS[target](models)}\n\n`);
} catch (error) {
  if (!(error instanceof QcError)) throw error;
  process.stderr.write(`${error.message}\n`);
  process.exitCode = 1;
}
