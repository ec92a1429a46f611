import Table from 'cli-table3';

/** The first `textColumns` are aligned left, and the figures after them right. */
export function table(head: readonly string[], rows: readonly string[][], textColumns: number): string {
  const result = new Table({
    head: [...head],
    colAligns: head.map((_, column) => (column < textColumns ? 'left' : 'right')),
    style: { head: [], border: [], compact: true },
  });
  result.push(...rows);
  return result.toString();
}

export function count(value: number | null): string {
  return value?.toLocaleString('en-US') ?? '-';
}

export function ratio(value: number): string {
  return `${value.toFixed(2)}x`;
}
