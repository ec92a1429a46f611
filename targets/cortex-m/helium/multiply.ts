/** Multiplies windows by filters, four filters at a time. A quad is stored as [vector][filter][byte], with no gaps. */
import { literal } from '../../kernel/expression.ts';
import type { Requantization } from '../../kernel/requantization.ts';
import { type Assembly, type Routine, readable, routine, scalarParameter, writable } from '../../kernel/routine.ts';
import { post } from '../instructions.ts';
import { assembleHelium, type HeliumAssembler, LANES, SAVED_VECTORS, VECTOR_BYTES, type Vector } from './assembler.ts';
import { CONSTANTS, clampLanes, prepareRequantization, recordWords, requantized, SPARE, scale } from './requantize.ts';

export interface Product {
  readonly stage: Requantization;
  readonly filters: number;
  readonly depth: number;
  /** From one window to the next, and from one pixel's outputs to the next's. */
  readonly windowStep: number;
  readonly outputStep: number;
  /** Vectors in a turn of the innermost loop. */
  readonly unroll: number;
}

/** The bytes that must follow the filters: the last vector of each is loaded whole, and meets zeros. */
export function overhang(depth: number): number {
  return -depth & (VECTOR_BYTES - 1);
}

/** Visits the weights in the order in which they are stored. */
export function inStoredOrder(filters: number, depth: number, visit: (filter: number, position: number) => void): void {
  for (let quad = 0; quad < filters; quad += LANES) {
    for (let start = 0; start < depth; start += VECTOR_BYTES) {
      for (let filter = quad; filter < Math.min(quad + LANES, filters); filter++) {
        for (let position = start; position < Math.min(start + VECTOR_BYTES, depth); position++)
          visit(filter, position);
      }
    }
  }
}

export function multiplyRoutine(product: Product): Routine {
  const { stage, filters, depth, windowStep, outputStep } = product;
  const [output, windows] = [writable('output', 'int8'), readable('windows', 'int8')];
  const [weights, constants] = [readable('weights', 'int8'), readable('constants', 'int32')];
  const pixels = scalarParameter('pixels');
  const parameters = [output, windows, weights, constants, pixels];
  return routine({ name: 'multiply_windows', parameters, assembly: multiplyAssembly(product) }, (code) =>
    code.for('pixel', pixels, (code, pixel) =>
      code.for('filter', filters, (code, filter) => {
        const [quad, lane] = [code.let('quad', filter.div(LANES)), code.let('lane', filter.and(LANES - 1))];
        const members = code.let('members', literal(filters).sub(quad.mul(LANES)).min(LANES));
        const sum = code.let('sum', 0);
        code.for('start', { to: depth, step: VECTOR_BYTES }, (code, start) => {
          const width = code.named('width', literal(depth).sub(start).min(VECTOR_BYTES));
          const own = weights.plus(
            quad
              .mul(LANES * depth)
              .add(start.mul(members))
              .add(lane.mul(width)),
          );
          const values = windows.plus(pixel.mul(windowStep).add(start));
          code.for('i', width, (code, i) => code.increase(sum, own.at(i).mul(values.at(i))));
        });
        const own = constants.plus(quad.mul(recordWords(stage)).add(lane));
        code.store(output, pixel.mul(outputStep).add(filter), requantized(code, stage, sum, own));
      }),
    ),
  );
}

const [OUTPUT, WINDOW, WEIGHTS, CURSOR, QUADS, PIXELS] = ['r0', 'r1', 'r2', 'r5', 'r7', 'r12'] as const;
/** VMLADAV accumulates only in even registers. */
const SUMS = ['r4', 'r6', 'r8', 'r10'] as const;
const VALUE = 'q0';

function multiplyAssembly(product: Product): Assembly {
  const { stage, filters, depth, windowStep, outputStep } = product;
  const held = depth <= SAVED_VECTORS.length * VECTOR_BYTES;
  const [quads, rest] = [Math.floor(filters / LANES), filters % LANES];
  return assembleHelium({ savesVectors: held }, (asm) => {
    const runQuad = (members: number): void => {
      asm.loadMultiple(CONSTANTS, SUMS);
      if (held)
        for (const [index, bytes] of widths(depth).entries()) accumulate(asm, SAVED_VECTORS[index], bytes, members);
      else streamWindow(asm, product, members);
      storeQuad(asm, stage, members);
    };
    const runPixel = (): void => {
      if (held)
        for (const [index, bytes] of widths(depth).entries()) loadWindow(asm, SAVED_VECTORS[index], WINDOW, bytes);
      if (held) asm.times(quads, () => runQuad(LANES));
      else asm.repeat(QUADS, quads, () => runQuad(LANES));
      if (rest > 0) runQuad(rest);
      asm.addConstant(WINDOW, WINDOW, windowStep - (held ? depth : 0));
      asm.addConstant(OUTPUT, OUTPUT, outputStep - filters);
      asm.addConstant(WEIGHTS, WEIGHTS, -filters * depth);
      asm.addConstant(CONSTANTS, CONSTANTS, -4 * recordWords(stage) * Math.ceil(filters / LANES));
    };
    asm.load(PIXELS, asm.stackArgument(4));
    prepareRequantization(asm, stage);
    if (overhang(depth) > 0) asm.predicate(depth % VECTOR_BYTES, CURSOR);
    asm.countDown(PIXELS, (args) => args[4] ?? 1, runPixel);
  });
}

/** Of the vectors that cover a run of bytes. */
function widths(bytes: number): number[] {
  const length = Math.ceil(bytes / VECTOR_BYTES);
  return Array.from({ length }, (_, index) => Math.min(VECTOR_BYTES, bytes - index * VECTOR_BYTES));
}

function loadWindow(asm: HeliumAssembler, vector: Vector, base: 'r1' | 'r5', bytes: number): void {
  if (bytes < VECTOR_BYTES) asm.vector('vpst');
  asm.transfer(bytes < VECTOR_BYTES ? 'vldrbt.u8' : 'vldrb.u8', vector, base, bytes);
}

function accumulate(asm: HeliumAssembler, values: Vector, bytes: number, members: number): void {
  for (const sum of SUMS.slice(0, members)) {
    asm.transfer('vldrb.u8', SPARE, WEIGHTS, bytes);
    asm.vector('vmladava.s8', sum, values, SPARE);
  }
}

function streamWindow(asm: HeliumAssembler, { depth, unroll }: Product, members: number): void {
  const run = (length: number): void => {
    for (const bytes of widths(length)) {
      loadWindow(asm, VALUE, CURSOR, bytes);
      accumulate(asm, VALUE, bytes, members);
    }
  };
  const turnBytes = unroll * VECTOR_BYTES;
  asm.op('mov', CURSOR, WINDOW);
  asm.times(Math.floor(depth / turnBytes), () => run(turnBytes));
  run(depth % turnBytes);
}

function storeQuad(asm: HeliumAssembler, stage: Requantization, members: number): void {
  for (const lane of [0, 1])
    asm.vector('vmov', `${VALUE}[${lane + 2}]`, `${VALUE}[${lane}]`, SUMS[lane], SUMS[lane + 2]);
  scale(asm, stage, VALUE);
  clampLanes(asm, VALUE);
  if (members === LANES) asm.transfer('vstrb.32', VALUE, OUTPUT, LANES);
  for (let lane = 0; lane < members % LANES; lane++) {
    asm.vector('vmov.32', CURSOR, `${VALUE}[${lane}]`);
    asm.store(CURSOR, post(OUTPUT, 1), 'strb');
  }
}
