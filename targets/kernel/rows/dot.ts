/** The routine that multiplies one group of packed rows by the widened input. */
import { type Expr, literal, type Pointer } from '../expression.ts';
import { type Assembly, type Block, type Routine, readable, routine, scalarParameter, writable } from '../routine.ts';
import {
  BOTH_LANES,
  blockOf,
  fieldsOf,
  LANE_BITS,
  laneMask,
  type RowFormat,
  type RowLoop,
  rowsPerGroup,
  TRITS_PER_BYTE,
  wordsPerTurn,
} from './format.ts';

/** The factors of two neighbouring inputs. */
type Factors = readonly Expr[];

const LANES = [0, 1] as const;

/** `dot(sums, input, codes, turns)`, and then `levels` for a lookup. The sums wrap, as their corrections do. */
export function rowDot(loop: RowLoop, assembly?: Assembly): Routine {
  const { format, turn } = loop;
  const [sums, input, codes] = [writable('sums', 'uint32'), readable('input', 'int16'), readable('codes', 'uint32')];
  const turns = scalarParameter('turns');
  const levels = format.kind === 'lookup' ? readable('levels', format.level) : undefined;
  const header = {
    name: 'row_dot',
    comment: `Multiplies ${rowsPerGroup(format)} rows of codes by ${turn} inputs a turn.`,
    parameters: [sums, input, codes, turns, ...(levels ? [levels] : [])],
    assembly,
  };
  return routine(header, (code) => {
    const totals = Array.from({ length: format.accumulators }, () => code.let('total', literal(0, 'u32')));
    if (format.kind === 'double') for (let row = 0; row < rowsPerGroup(format); row++) code.store(sums, row, 0);
    code.for('turn', turns, (code, index) => {
      const words = code.pointer('words', codes.plus(index.mul(wordsPerTurn(loop))));
      multiplyTurn(code, loop, { totals, input: code.pointer('x', input.plus(index.mul(turn))), words, levels });
      if (format.kind !== 'double') return;
      const period = format.span / turn;
      const left = turns.sub(index).sub(1);
      const separate = (code: Block): void => separateRows(code, format.bits, format.signed, totals, sums);
      code.if(left.and(period - 1).is('eq', 0), separate, undefined, 1 / period);
    });
    if (format.kind !== 'double') for (const [row, total] of totals.entries()) code.store(sums, row, total);
  });
}

interface Turn {
  readonly totals: readonly Expr[];
  readonly input: Pointer;
  readonly words: Pointer;
  readonly levels?: Pointer;
}

function multiplyTurn(code: Block, loop: RowLoop, { totals, input, words, levels }: Turn): void {
  const { format } = loop;
  let operand = 0;
  let pair: Expr[] = [];
  for (let start = 0; start < wordsPerTurn(loop); start += blockOf(format).words) {
    const block = words.plus(start);
    for (const factors of format.kind === 'ternary' ? trits(code, block) : fields(code, format, block)) {
      const total = totals[operand % totals.length];
      if (total === totals[0])
        pair = LANES.map((lane) => code.let('x', input.at((2 * operand) / totals.length + lane)));
      for (const [lane, factor] of factors.entries()) {
        code.increase(total, (levels ? levels.at(factor) : factor).mul(pair[lane]).to('u32'));
      }
      operand++;
    }
  }
}

function* fields(code: Block, format: RowFormat, block: Pointer): Generator<Factors> {
  const { spare } = blockOf(format);
  let [word, gathered] = [literal(0, 'u32'), literal(0, 'u32')];
  for (const { source, position } of fieldsOf(format)) {
    if (source !== 'gathered' && position === spare) {
      word = code.let('word', block.at(source));
      const own = word.and((2 ** spare - 1) * BOTH_LANES);
      if (spare > 0) gathered = code.let('gathered', source === 0 ? own : gathered.shl(spare).or(own));
    }
    yield factorsAt(code, format, source === 'gathered' ? gathered : word, position);
  }
}

function factorsAt(code: Block, format: RowFormat, word: Expr, position: number): Factors {
  const mask = laneMask(format);
  if (format.kind === 'fused' && position + format.bits === LANE_BITS) {
    return [word.shl(LANE_BITS), word].map((top) => top.to('i32').shr(32 - format.bits));
  }
  if (format.kind !== 'double')
    return LANES.map((lane) =>
      word
        .shr(position + LANE_BITS * lane)
        .and(mask)
        .to('i32'),
    );
  const rotation = position + format.bits;
  const rotated = word.shr(rotation).or(word.shl(32 - rotation));
  const lanes = code.let('lanes', rotated.and(mask * BOTH_LANES));
  return [lanes.shl(LANE_BITS), lanes].map((top) => top.to('i32').shr(LANE_BITS));
}

function* trits(code: Block, block: Pointer): Generator<Factors> {
  const word = code.let('word', block.at(0));
  for (const shift of [0, 8]) {
    let rest = word.shr(shift);
    for (let trit = 0; trit < TRITS_PER_BYTE; trit++) {
      const tripled = code.let('tripled', rest.and(0xff * BOTH_LANES).mul(3));
      yield [tripled.shr(8).and(3).to('i32'), tripled.shr(24).to('i32')];
      rest = tripled;
    }
  }
}

/** Moves each total's two rows into their sums. */
function separateRows(code: Block, bits: number, signed: boolean, totals: readonly Expr[], sums: Pointer): void {
  const width = LANE_BITS - bits;
  for (const [index, total] of totals.entries()) {
    const raised = total.shl(32 - width).to(signed ? 'i32' : 'u32');
    const lower = code.let('lower', raised.shr(32 - width).to('u32'));
    const upper = total.sub(lower).to('i32').shr(width).to('u32');
    for (const [side, part] of [lower, upper].entries()) {
      code.store(sums, 2 * index + side, sums.at(2 * index + side).add(part));
    }
    code.set(total, 0);
  }
}
