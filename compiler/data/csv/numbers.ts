/** Numbers as people spell them: with either decimal mark, and perhaps with grouped thousands. */
import { QcError } from '../../errors.ts';
import { quoted } from '../../text.ts';
import type { Row } from './rows.ts';

export type DecimalMark = 'point' | 'comma';

const PLAIN = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
const GROUPED = /^[+-]?[1-9]\d{0,2}([,'’\s]\d{3})+(\.\d*)?$/;

/** Undefined where the text is no number with this mark. */
export function readNumber(text: string, mark: DecimalMark): number | undefined {
  const signed = text.replaceAll('−', '-');
  const spelled = mark === 'point' ? signed : signed.replace(/[.,]/g, (found) => (found === '.' ? ',' : '.'));
  if (PLAIN.test(spelled)) return Number(spelled);
  return GROUPED.test(spelled) ? Number(spelled.replace(/[,'’\s]/g, '')) : undefined;
}

export function isNumber(text: string): boolean {
  return (readNumber(text, 'point') ?? readNumber(text, 'comma')) !== undefined;
}

/** One number that only one mark explains settles the whole file. */
export function decimalMark(rows: readonly Row[], columns: readonly number[], delimiter: string): DecimalMark {
  const seen: { point?: string; comma?: string; either?: string } = {};
  for (const { line, cells } of rows) {
    for (const column of columns) {
      const text = cells[column] ?? '';
      if (!/[.,]/.test(text)) continue;
      const [point, comma] = [readNumber(text, 'point'), readNumber(text, 'comma')];
      if ((point ?? comma) === undefined) continue;
      // Only semicolons hint at a locale in which 1.234 is over a thousand.
      const isOpen = point !== undefined && comma !== undefined;
      if (isOpen && delimiter !== ';' && text.includes('.')) continue;
      const kind = isOpen ? 'either' : point === undefined ? 'comma' : 'point';
      seen[kind] ??= `line ${line} has ${quoted(text)}`;
    }
  }
  if (seen.point && seen.comma) {
    throw new QcError(`${seen.point}, with a decimal point, but ${seen.comma}, with a decimal comma. Use one of them.`);
  }
  if (seen.either && !seen.point && !seen.comma) {
    throw new QcError(
      `${seen.either}, whose mark may set off decimals or thousands. Add --decimal point or --decimal comma.`,
    );
  }
  return seen.comma ? 'comma' : 'point';
}
