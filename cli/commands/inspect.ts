import type { Command } from 'commander';
import type { InspectOptions } from '../../api/inspect.ts';
import { QcError } from '../../compiler/errors.ts';
import { formatInspection } from '../inspection.ts';
import { examples, InputShapeOption } from '../options.ts';
import { print } from '../terminal.ts';

interface Options extends InspectOptions {
  readonly json?: boolean;
}

export function addInspect(program: Command): void {
  program
    .command('inspect')
    .argument('<model>', 'an ONNX file')
    .description("show a model's ports, layers and bit widths, or what keeps it from compiling")
    .addOption(new InputShapeOption())
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('qc inspect kws.onnx', 'qc inspect kws.onnx --json'))
    .action(async (model: string, { json, ...options }: Options): Promise<void> => {
      const { inspect } = await import('../../api/inspect.ts');
      const inspection = await inspect(model, options);
      print(json ? JSON.stringify(inspection, null, 2) : formatInspection(inspection));
      if (inspection.status === 'unsupported') throw new QcError(inspection.problem);
    });
}
