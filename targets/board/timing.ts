/** Instruction timings at zero wait states, after the cores' Technical Reference Manuals. */

export interface Timing {
  /** Refilling the pipeline after a branch is taken. */
  readonly branchPenalty: number;
  readonly load: number;
  /** A load right after another, unless its address needs that one's result. */
  readonly pipelinedLoad: number;
  readonly store: number;
  /** A store with a register offset, unless it hides behind a load. */
  readonly indexedStore: number;
  /** A transfer of several words takes this, and one more for each word. */
  readonly transferSetup: number;
  /** A move between two core registers and the floating-point unit. */
  readonly pairMove: number;
  /** By the start of the mnemonic; whatever is not listed takes one cycle. */
  readonly slow: readonly (readonly [mnemonics: RegExp, cycles: number])[];
}

export const CORTEX_M4_TIMING: Timing = {
  branchPenalty: 2,
  load: 2,
  pipelinedLoad: 1,
  store: 1,
  indexedStore: 2,
  transferSetup: 1,
  pairMove: 2,
  slow: [
    // From 2 to 12, by the operands.
    [/^(sdiv|udiv)/, 7],
    [/^(vdiv|vsqrt)/, 14],
    [/^(vn?ml[as]|vfn?m[as])/, 3],
  ],
};

/** With the single-cycle multiplier; a chip may have the one that takes 32. */
export const CORTEX_M0PLUS_TIMING: Timing = {
  branchPenalty: 1,
  load: 2,
  pipelinedLoad: 2,
  store: 2,
  indexedStore: 2,
  transferSetup: 1,
  pairMove: 0,
  slow: [[/^bl$/, 2]],
};

export const CORTEX_M0_TIMING: Timing = { ...CORTEX_M0PLUS_TIMING, branchPenalty: 2 };

/** Long multiplications and divisions end early on small operands; these are the middles of their ranges. */
export const CORTEX_M3_TIMING: Timing = {
  ...CORTEX_M4_TIMING,
  slow: [
    [/^ml[as]/, 2],
    [/^[su]mull/, 4],
    [/^[su]mlal/, 5],
    [/^[su]div/, 7],
  ],
};

/** As objdump spells it. */
export interface Operation {
  readonly mnemonic: string;
  readonly operands: string;
}

/** The cycles of one instruction, given the one that ran just before it. Branch penalties come on top. */
export function cyclesOf(timing: Timing, operation: Operation, previous?: Operation): number {
  const { mnemonic, operands } = operation;
  const words = burstWords(operation);
  if (words > 0) return timing.transferSetup + words;

  const afterLoad = previous !== undefined && isSingleLoad(previous);
  const address = /\[([^\]]*)\]/.exec(operands)?.[1].split(', ') ?? [];
  if (isSingleLoad(operation)) {
    return afterLoad && !address.includes(previous.operands.split(',')[0]) ? timing.pipelinedLoad : timing.load;
  }
  if (/^v?str/.test(mnemonic)) {
    const indexed = address.length > 1 && !address[1].startsWith('#');
    return indexed && !afterLoad ? timing.indexedStore : timing.store;
  }
  if (mnemonic.startsWith('vmov') && operands.split(',').length > 2) return timing.pairMove;
  return timing.slow.find(([mnemonics]) => mnemonics.test(mnemonic))?.[1] ?? 1;
}

function isSingleLoad(operation: Operation): boolean {
  return /^v?ldr/.test(operation.mnemonic) && burstWords(operation) === 0;
}

/** The words that a register-list or doubleword transfer moves, and 0 for any other instruction. */
function burstWords({ mnemonic, operands }: Operation): number {
  if (/^(ldrd|strd)/.test(mnemonic) || (/^(vldr|vstr)/.test(mnemonic) && operands.startsWith('d'))) return 2;
  const list = /\{(.*)\}/.exec(operands)?.[1];
  return list ? list.split(', ').reduce((words, entry) => words + entryWords(entry), 0) : 0;
}

/** An entry is one register, or a range such as `d8-d11`. */
function entryWords(entry: string): number {
  const range = /^\D(\d+)-\D(\d+)$/.exec(entry);
  const registers = range ? Number(range[2]) - Number(range[1]) + 1 : 1;
  return entry.startsWith('d') ? 2 * registers : registers;
}
