import { type Command, Option } from 'commander';
import type { QuantizeOptions, QuantizeResult } from '../../api/quantize.ts';
import type { LayerError } from '../../compiler/calibrate/layer-errors.ts';
import { checkActBits, checkWeightBits, RANGE_METHODS } from '../../compiler/calibrate/options.ts';
import { displayName, quoted } from '../../compiler/text.ts';
import { addReadOptions } from '../data-options.ts';
import { asUsage, examples, InputShapeOption } from '../options.ts';
import { type Column, count, formatTable, NAME_WIDTH } from '../table.ts';
import { inform, print } from '../terminal.ts';

interface Options extends QuantizeOptions {
  readonly output: string;
}

export function addQuantize(program: Command): void {
  const bits = (check: (bits: number) => number): ((text: string) => number) => asUsage((text) => check(Number(text)));
  addReadOptions(program.command('quantize'))
    .description('quantize a float model after training, and report the error by layer')
    .argument('<model>', 'an ONNX file')
    .requiredOption('--calibrate <data>', 'typical inputs: a data file or a folder of images')
    .requiredOption('-o, --output <file>', 'where to write the quantized ONNX model')
    .option('--weight-bits <bits>', 'from 1 to 16; by default 8', bits(checkWeightBits))
    .option('--act-bits <bits>', 'from 2 to 16; by default 8', bits(checkActBits))
    .option('--pow2', 'make every scale a power of two, so that layers requantize by shifting')
    .addOption(new Option('--ranges <method>', 'how to choose ranges; by default octav').choices(RANGE_METHODS))
    .addOption(new InputShapeOption())
    .addHelpText(
      'after',
      examples(
        'qc quantize float.onnx --calibrate x.npy -o int8.onnx',
        'qc quantize float.onnx --calibrate images/ -o w4.onnx --weight-bits 4 --pow2',
      ),
    )
    .action(async (model: string, { output, ...options }: Options): Promise<void> => {
      const { quantize } = await import('../../api/quantize.ts');
      const { writeFiles } = await import('../../api/write-files.ts');
      const result = await quantize(model, options);
      writeFiles([{ path: output, content: result.model }]);
      print(describe(result));
      inform(`Wrote ${output}`);
    });
}

function describe({ settings, samples, layers, outputs }: QuantizeResult): string {
  const used = samples.used < samples.given ? `${count(samples.used)} of ${count(samples.given)}` : count(samples.used);
  return [
    `Ranges by ${settings.ranges} from ${used} sample${samples.given === 1 ? '' : 's'}`,
    formatTable(columns(settings.weightBits), layers),
    outputs.map((row) => `Output ${quoted(row.output)}: relative error ${row.relativeError.toFixed(4)}`).join('\n'),
    `Errors are against the source model, on ${samples.measured} of those samples. Each includes the layers before it.`,
  ].join('\n\n');
}

function columns(weightBits: number): Column<LayerError>[] {
  const brief = (value: number): number => Number(value.toPrecision(3));
  return [
    { title: 'layer', cell: ({ name }) => displayName(name, NAME_WIDTH) },
    { title: 'operator', cell: ({ operator }) => displayName(operator, NAME_WIDTH) },
    {
      title: 'weight bits',
      align: 'right',
      cell: ({ weights }) => (weights === 'rounded' ? `${weightBits}` : (weights ?? '-')),
    },
    { title: 'act. bits', align: 'right', cell: ({ activation }) => count(activation?.bits ?? null) },
    { title: 'range', cell: ({ activation: a }) => (a ? `${brief(a.min)} to ${brief(a.max)}` : '-') },
    { title: 'error', align: 'right', cell: ({ relativeError }) => relativeError.toFixed(4) },
  ];
}
