/** Sparse rows on int8: one long multiplication serves two pixels, and a dense layer takes its entries by the word. */
import { BLOCK_BYTES, BLOCK_ENTRIES } from '../../../../compiler/encodings/sparse-index.ts';
import type { Assembly } from '../../../kernel/routine.ts';
import type { RowShape } from '../../../kernel/sparse/indexed.ts';
import { bytesPerPosition, PAIR_SHIFT } from '../../../kernel/sparse/patch.ts';
import { type Assembler, assemble } from '../../assembler.ts';
import { at, post, REGISTERS, type Register, type Shift } from '../../instructions.ts';

const [RESULTS, PATCH, BLOCKS, COUNT] = ['r0', 'r1', 'r2', 'r3'] as const;

export function rowAssembly(shape: RowShape): Assembly {
  return shape.layout.paired ? pairedRow(shape) : singleRow(shape);
}

function forEachBlock(asm: Assembler, { meanBlocks }: RowShape, body: () => void): void {
  asm.op('cmp', COUNT, 0);
  asm.skipIf('eq', 1, () => asm.countDown(COUNT, meanBlocks, body));
}

function pairedRow(shape: RowShape): Assembly {
  const { layout, signedGaps } = shape;
  const sums = REGISTERS.slice(4, 4 + layout.pixels);
  const pairs = Array.from({ length: layout.pixels / 2 }, (_, pair) => sums.slice(2 * pair, 2 * pair + 2));
  // The results' address waits on the stack.
  const [weight, words] = [RESULTS, ['r12', 'lr']] as const;
  return assemble({ slots: 1, uses: sums }, (asm) => {
    asm.store(RESULTS, asm.slot(0));
    for (const sum of sums) asm.constant(sum, 0);
    forEachBlock(asm, shape, () => {
      for (let entry = 0; entry < BLOCK_ENTRIES; entry++) {
        asm.load(words[0], at(BLOCKS, entry), signedGaps ? 'ldrsb' : 'ldrb');
        asm.load(weight, at(BLOCKS, BLOCK_ENTRIES + entry), 'ldrsb');
        asm.op('add', PATCH, PATCH, words[0], `lsl #${Math.log2(bytesPerPosition(layout))}`);
        for (let pair = 0; pair < pairs.length; pair += words.length) {
          for (const [side, word] of words.entries()) asm.load(word, at(PATCH, 4 * (pair + side)));
          for (const [side, word] of words.entries()) asm.op('smlal', ...pairs[pair + side], word, weight);
        }
      }
      asm.op('adds', BLOCKS, BLOCKS, BLOCK_BYTES);
    });
    for (const [low, high] of pairs) splitPair(asm, low, high);
    asm.load(RESULTS, asm.slot(0));
    asm.storeMultiple(RESULTS, sums);
  });
}

/** From the 64-bit `a + (b << PAIR_SHIFT)` to a and b. A negative a has borrowed one from b. */
function splitPair(asm: Assembler, low: Register, high: Register): void {
  asm.op('lsl', high, high, 32 - PAIR_SHIFT);
  asm.op('orr', high, high, low, `lsr #${PAIR_SHIFT}`);
  asm.op('sbfx', low, low, 0, PAIR_SHIFT);
  asm.op('add', high, high, low, 'lsr #31');
}

/** Finds a block's four addresses first, so that all its loads are neighbours and pipeline. */
function singleRow(shape: RowShape): Assembly {
  const inputs = ['r4', 'r5', 'r6', 'r7'] as const;
  const addresses = [...inputs.slice(0, -1), PATCH];
  const [word, even, sum] = ['r12', 'r8', 'lr'] as const;
  return assemble({ uses: [...inputs, even] }, (asm) => {
    asm.constant(sum, 0);
    forEachBlock(asm, shape, () => {
      asm.load(word, post(BLOCKS, BLOCK_BYTES));
      for (const [entry, address] of addresses.entries()) {
        const byte: Shift[] = entry > 0 ? [`ror #${8 * entry}`] : [];
        asm.op(shape.signedGaps ? 'sxtab' : 'uxtab', address, addresses[entry - 1] ?? PATCH, word, ...byte);
      }
      for (const [entry, address] of addresses.entries()) asm.load(inputs[entry], at(address), 'ldrsb');
      asm.load(word, at(BLOCKS, -BLOCK_ENTRIES));
      asm.op('sxtb16', even, word);
      asm.op('sxtb16', word, word, 'ror #8');
      for (const [entry, input] of inputs.entries()) {
        asm.op(entry < 2 ? 'smlabb' : 'smlabt', sum, input, entry % 2 === 0 ? even : word, sum);
      }
    });
    asm.store(sum, at(RESULTS));
  });
}
