/** Writes codes in the formats of `format.ts`. */
import {
  blockOf,
  fieldsOf,
  LANE_BITS,
  type RowFormat,
  type RowLoop,
  rowsPerGroup,
  TRITS_PER_BYTE,
  upperOffset,
  wordsPerTurn,
} from './format.ts';

/** Fills one block, given what each operand holds in each lane. */
type BlockWriter = (words: Uint32Array, start: number, content: (operand: number, lane: number) => number) => void;

/** `codes` holds rows of `length`. Rows are padded to whole turns, and the last group to whole rows. */
export function packRows(codes: Uint8Array, length: number, loop: RowLoop): Uint32Array {
  const { format } = loop;
  const { accumulators, bits } = format;
  const block = blockOf(format);
  const rows = rowsPerGroup(format);
  const groupWords = Math.ceil(length / loop.turn) * wordsPerTurn(loop);
  const words = new Uint32Array(Math.ceil(codes.length / length / rows) * groupWords);
  const write = format.kind === 'ternary' ? writeTrits : fieldWriter(format);
  const offset = upperOffset(format);
  const codeAt = (row: number, input: number): number =>
    input < length && row * length < codes.length ? codes[row * length + input] : 0;

  for (let start = 0; start < words.length; start += block.words) {
    const firstRow = Math.floor(start / groupWords) * rows;
    const firstOperand = ((start % groupWords) / block.words) * block.operands;
    write(words, start, (operand, lane) => {
      const accumulator = (firstOperand + operand) % accumulators;
      const input = 2 * Math.floor((firstOperand + operand) / accumulators);
      if (format.kind !== 'double') {
        return codeAt(firstRow + accumulator, input + lane) ^ (accumulator === accumulators - 1 ? offset : 0);
      }
      // The rotation carries a field's lower half to the top of the other lane.
      const row = firstRow + 2 * accumulator;
      return (codeAt(row, input + lane) << bits) | (codeAt(row + 1, input + 1 - lane) ^ offset);
    });
  }
  return words;
}

function fieldWriter(format: RowFormat): BlockWriter {
  const fields = fieldsOf(format);
  const { words: count, spare } = blockOf(format);
  return (words, start, content) => {
    for (let lane = 0; lane < 2; lane++) {
      let gathered = 0;
      for (let operand = 0; operand < fields.length; operand++) {
        const { source, position } = fields[operand];
        const placed = content(operand, lane) << position;
        if (source === 'gathered') gathered |= placed;
        else words[start + source] |= placed << (LANE_BITS * lane);
      }
      for (let word = count - 1; word >= 0; word--, gathered >>= spare) {
        words[start + word] |= (gathered & ((1 << spare) - 1)) << (LANE_BITS * lane);
      }
    }
  };
}

/** A byte is a fraction, rounded up, so that each tripling pushes the next digit out of its top. */
const writeTrits: BlockWriter = (words, start, content) => {
  for (let byte = 0; byte < 4; byte++) {
    let digits = 0;
    for (let trit = 0; trit < TRITS_PER_BYTE; trit++) {
      digits = 3 * digits + content((byte & 1) * TRITS_PER_BYTE + trit, byte >> 1);
    }
    words[start] |= Math.ceil((256 * digits) / 3 ** TRITS_PER_BYTE) << (8 * byte);
  }
};
