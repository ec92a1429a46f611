/** Reads QEMU's log of the blocks that it translates and executes, as it streams by. */

/** Without chaining, QEMU logs every execution of a block. */
export const TRACE_ARGUMENTS = ['-d', 'in_asm,exec,nochain'];

/** Straight-line code, from `start` to the instruction that holds the byte at `last`. */
export interface Span {
  readonly start: number;
  readonly last: number;
}

/** "Trace 0: 0x7f6f88000100 [flags/pc/flags/flags] symbol", with fields that differ in width between versions. */
const EXECUTION = 'Trace ';
const NOT_EXECUTED = 'Stopped execution';
const TRANSLATION = 'IN:';
const INSTRUCTION = '0x';
/** What a QEMU without a disassembler prints after a block's first address. */
const RAW_BYTES = 'OBJD-T: ';

export class TraceReader {
  /** What QEMU said besides, such as why it stopped. */
  readonly messages: string[] = [];
  private readonly visit: (span: Span) => void;
  private readonly spans = new Map<number, Span>();
  private translating: { start: number; last: number } | undefined;
  /** Held back by one line, as QEMU may log a block and then decide against running it. */
  private pending: Span | undefined;
  private partialLine = '';

  constructor(visit: (span: Span) => void) {
    this.visit = visit;
  }

  push(chunk: Buffer): void {
    const lines = (this.partialLine + chunk.toString('latin1')).split('\n');
    this.partialLine = lines.pop() ?? '';
    for (const line of lines) this.readLine(line);
  }

  private readLine(line: string): void {
    if (line.startsWith(EXECUTION)) {
      if (this.pending) this.visit(this.pending);
      const field = line.indexOf('/') + 1;
      this.pending = this.spans.get(Number.parseInt(line.slice(field, line.indexOf('/', field)), 16));
    } else if (line.startsWith(NOT_EXECUTED)) {
      this.pending = undefined;
    } else if (line.startsWith(TRANSLATION)) {
      this.translating = undefined;
    } else if (line.startsWith(INSTRUCTION)) {
      this.extendTo(Number.parseInt(line, 16));
    } else if (line.startsWith(RAW_BYTES) && this.translating) {
      const { start, last } = this.translating;
      this.translating.last = (last === start ? start - 1 : last) + (line.length - RAW_BYTES.length) / 2;
    } else if (line.startsWith('qemu')) {
      this.messages.push(line);
    }
  }

  private extendTo(address: number): void {
    this.translating ??= { start: address, last: address };
    this.translating.last = address;
    this.spans.set(this.translating.start, this.translating);
  }
}
