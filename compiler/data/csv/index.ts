/** A table of one sample in each row, as spreadsheets save it. */
import { QcError } from '../../errors.ts';
import { type Tensor, tensor, zeros } from '../../graph/tensor.ts';
import { quoted } from '../../text.ts';
import { type DataOptions, type Labelled, type Source, sortedClassNames } from '../source.ts';
import { chooseColumns } from './columns.ts';
import { type DecimalMark, decimalMark, isNumber, readNumber } from './numbers.ts';
import { isMissing, type Row, readTable } from './rows.ts';

/** `wanted` is the number of values that the model takes, if there is a model. */
export function parseCsv(text: string, wanted: number | undefined, options: DataOptions): Source {
  const table = readTable(text, options);
  const { rows, delimiter } = table;
  const { values, labels } = chooseColumns(table, wanted, options);
  const mark = options.decimal ?? decimalMark(rows, [...values, ...labels], delimiter);
  return { form: 'table', arrays: readNumbers(rows, values, mark), ...readLabels(rows, labels, mark) };
}

function readNumbers(rows: readonly Row[], columns: readonly number[], mark: DecimalMark): Tensor {
  const result = zeros('float64', [rows.length, columns.length]);
  let next = 0;
  for (const row of rows) {
    for (const column of columns) {
      const value = readNumber(row.cells[column], mark);
      if (value === undefined || !Number.isFinite(value)) throw badCell(row, column, `a number with a decimal ${mark}`);
      result.data[next++] = value;
    }
  }
  return result;
}

/** Words and whole numbers from 0 are classes; other numbers, or several columns, are targets. */
function readLabels(rows: readonly Row[], columns: readonly number[], mark: DecimalMark): Labelled {
  if (columns.length === 0) return {};
  const [column] = columns;
  const texts = rows.map(({ cells }) => cells[column]);
  if (columns.length > 1 || texts.some(isNumber)) {
    const targets = readNumbers(rows, columns, mark);
    const isClasses = columns.length === 1 && targets.data.every((value) => Number.isInteger(value) && value >= 0);
    return { labels: isClasses ? { ...targets, type: 'int64' } : targets };
  }
  const unlabelled = rows.find(
    ({ cells }) => cells[column] === '' || (isMissing(cells[column]) && /^[#?]/.test(cells[column])),
  );
  if (unlabelled) throw badCell(unlabelled, column, 'a label');
  const classNames = sortedClassNames(texts);
  const indices = new Map(classNames.map((name, i) => [name, i]));
  return {
    labels: tensor(
      'int32',
      [rows.length],
      texts.map((name) => indices.get(name) ?? 0),
    ),
    classNames,
  };
}

function badCell({ line, cells }: Row, column: number, wanted: string): QcError {
  const cause = cells[column] === '' ? 'is empty' : `has ${quoted(cells[column])}, which is not ${wanted}`;
  return new QcError(
    `line ${line}, column ${column + 1} ${cause}. Correct the cell, remove the row, or add --ignore-column ${column + 1}.`,
  );
}
