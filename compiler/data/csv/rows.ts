/** Cuts text into rows of cells, and finds where the data starts. */
import { CsvError, parse } from 'csv-parse/sync';
import { QcError } from '../../errors.ts';
import type { DataOptions } from '../source.ts';
import { isLabelName } from './columns.ts';
import { isNumber } from './numbers.ts';

export interface Row {
  readonly line: number;
  /** Trimmed, and without trailing empty ones. */
  readonly cells: readonly string[];
}

export interface Table {
  readonly delimiter: string;
  readonly header?: Row;
  readonly rows: readonly Row[];
}

/** The comma comes late, as it is also a decimal mark. */
const DELIMITERS = ['\t', ';', '|', ',', ' '];
const SNIFF_LINES = 21;
const MAX_LINES = 2_000_000;
const MAX_LINE_LENGTH = 16_000_000;
const MISSING = /^([+-]?(nan|inf|infinity)|n\/?a|null|none|-|\?|#\S+[!?]|#n\/a)$/i;

export function isMissing(cell: string): boolean {
  return cell === '' || MISSING.test(cell);
}

export function readTable(content: string, options: DataOptions): Table {
  checkLines(content);
  const lines = content.replace(/\r\n?/g, '\n');
  const [declaration = '', declared] = /^"?sep=(.)"?.*/i.exec(lines) ?? [];
  // NumPy writes its header as a comment.
  const text = lines.slice(declaration.length).replace(/^# (?=\p{L})/gmu, '');
  const delimiter = declared ?? sniffDelimiter(text, options);
  const all = splitRows(delimiter === ' ' ? text.replace(/^ +| +$/gm, '').replace(/ +/g, ' ') : text, delimiter);
  if (all.length === 0) throw new QcError('it holds no rows. Give one row of numbers for each sample.');

  const last = all[all.length - 1].cells;
  const width = last.length;
  let start = all.findIndex((row) => !isHeading(row, last));
  // A list of class names has no numbers at all.
  if (start < 0) start = all[0].cells.some(isLabelName) ? 1 : 0;
  if (start < all.length && (options.header === 'yes' ? start === 0 : isNumberedHeader(all[start], start, options)))
    start++;
  if (start === all.length) throw new QcError('it holds a header alone. Give one row of numbers for each sample.');

  const headers = all.slice(0, start).filter(({ cells }) => cells.length >= width);
  const header = headers.findLast(({ cells }) => cells.some(isLabelName)) ?? headers.at(-1);
  return { delimiter, header, rows: all.slice(start) };
}

function checkLines(content: string): void {
  let line = 0;
  let start = 0;
  for (const { index } of content.matchAll(/\r\n?|\n|$/g)) {
    if (++line > MAX_LINES || index - start > MAX_LINE_LENGTH) {
      throw new QcError(
        `line ${line} is past the limit of ${MAX_LINES} lines of ${MAX_LINE_LENGTH} characters. Give a .npy file.`,
      );
    }
    start = index;
  }
}

/** Judged on the last lines, as a title may hold anything. */
function sniffDelimiter(text: string, { decimal }: DataOptions): string {
  const lines = text
    .split('\n')
    .filter((line) => /\d/.test(line))
    .slice(-SNIFF_LINES)
    .map((line) => line.replace(/"[^"]*"/g, '0').trim());
  const candidates = DELIMITERS.filter((mark) => mark !== ',' || decimal !== 'comma' || text.includes('"'));
  const isCommon = (mark: string): boolean =>
    (lines.at(-1)?.includes(mark) ?? false) && 2 * lines.filter((line) => line.includes(mark)).length >= lines.length;
  return candidates.find(isCommon) ?? (decimal === 'comma' ? ';' : ',');
}

function splitRows(text: string, delimiter: string): Row[] {
  const rows: Row[] = [];
  const keep = (record: string[], { lines }: { lines: number }): null => {
    const cells = record.map((cell) => cell.trim().replace(/^=?"(.*)"$/, '$1'));
    while (cells.at(-1) === '') cells.pop();
    if (cells.length > 0) rows.push({ line: lines, cells });
    return null;
  };
  try {
    parse(text, { delimiter, record_delimiter: '\n', relax_column_count: true, relax_quotes: true, on_record: keep });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw new QcError(`a quote from line ${(rows.at(-1)?.line ?? 0) + 1} on is never closed. Close or remove it.`);
  }
  return rows;
}

/** A title, a note or the columns' names. */
function isHeading({ cells }: Row, last: readonly string[]): boolean {
  // Dashes fill a row of units; other marks for no value stand in a sample.
  if (cells.every((cell) => cell !== '-' && isMissing(cell))) return false;
  const isNote = cells.length < last.length && !isMissing(cells[0]) && !isNumber(cells[0]) && cells.length <= 2;
  // Columns may be named by numbers, but above words, "target" is one of the classes.
  const namesLabel = cells.some((cell, column) => isLabelName(cell) && isNumber(last[column] ?? ''));
  return isNote || namesLabel || !cells.some(isNumber);
}

/** pandas numbers unnamed columns from 0, and leaves the cell above its index empty. */
function isNumberedHeader({ line, cells }: Row, position: number, { header }: DataOptions): boolean {
  const names = cells[0] === '' ? cells.slice(1) : cells;
  if (position > 0 || header === 'no' || !names.every((name, i) => name === String(i))) return false;
  if (names.length < cells.length) return true;
  if (names.length === 1) return false;
  throw new QcError(
    `line ${line} counts up from 0, so it may be a header or a sample. Add --header yes or --header no.`,
  );
}
