import type { Command } from 'commander';
import { percent } from '../../api/comparison.ts';
import type { VerifyOptions, VerifyResult } from '../../api/verify.ts';
import { quoted } from '../../compiler/text.ts';
import { addSampleOptions } from '../data-options.ts';
import { examples, levelOption, modelCommand } from '../options.ts';
import { print } from '../terminal.ts';

export function addVerify(program: Command): void {
  addSampleOptions(modelCommand(program, 'verify'))
    .description('check the generated code against the reference interpreter, layer by layer')
    .option('--input <data>', 'samples: .npy, .npz, IDX, CSV or a folder of images; by default seeded random ones')
    .option('--expected <file>', "another runtime's outputs for --input, to compare with")
    .option('--labels <file>', 'a class index for each sample of --input, to report accuracy; by default its own')
    .addOption(levelOption('each in turn'))
    .addHelpText(
      'after',
      examples(
        'qc verify model.onnx --target cortex-m',
        'qc verify model.onnx --input x.npy --expected y.npy --labels labels.npy',
      ),
    )
    .action(async (model: string, options: VerifyOptions, command: Command): Promise<void> => {
      if (options.input === undefined && (options.expected ?? options.labels) !== undefined) {
        command.error('error: --expected and --labels need --input');
      }
      const { verify } = await import('../../api/verify.ts');
      const result = await verify(model, options);
      print(describe(result, options.input === undefined).join('\n'));
      if (!result.passed) process.exitCode = 1;
    });
}

function describe(
  { target, samples, layers, mismatch, outputs, classes, failures, levels }: VerifyResult,
  random: boolean,
): string[] {
  const data = `${samples} ${random ? 'random ' : ''}sample${samples === 1 ? '' : 's'}`;
  const scope = levels ? `, level${levels.length === 1 ? '' : 's'} ${levels.join(', ')}` : '';
  const lines = mismatch
    ? []
    : [`Target ${target} equals the reference bit for bit: ${layers} layers, ${data}${scope}.`];
  for (const { output, relativeError, shareEqual } of outputs) {
    lines.push(
      `Output ${quoted(output)}: relative error ${relativeError.toFixed(4)}, ${percent(shareEqual)} of elements as expected.`,
    );
  }
  if (classes?.agreement !== undefined) lines.push(`Top class agreement: ${percent(classes.agreement)}.`);
  if (classes) {
    const expected = classes.expectedAccuracy === undefined ? '' : ` (expected ${percent(classes.expectedAccuracy)})`;
    lines.push(`Accuracy: ${percent(classes.accuracy)}${expected}.`);
  }
  return [...lines, ...failures.map((failure) => `FAILED: ${failure}`)];
}
