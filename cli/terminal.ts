/** Results go to stdout, all else to stderr. Neither passes on control characters, which a terminal would obey. */
function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, '?');
}

export function print(text: string): void {
  process.stdout.write(`${printable(text)}\n`);
}

export function inform(text: string): void {
  process.stderr.write(`${printable(text)}\n`);
}
