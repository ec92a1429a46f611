/** Counts the instructions of one traced inference and prices them, layer by layer. */
import { invariant } from '../../compiler/errors.ts';
import type { Work } from '../run/runner.ts';
import { cyclesOf, type Timing } from './timing.ts';
import type { Instruction, Listing } from './toolchain.ts';
import type { Span } from './trace.ts';

/** Defines the hook as a label, which shows where a layer ends and costs no instruction. */
export const LABELLING_HOOK = `#define QC_LAYER_HOOK(index, output, bytes) \\
  __asm__ volatile("qc_layer_end_%c0_%=:" : : "i"(index) : "memory")
`;

const LABEL = /^qc_layer_end_(\d+)_/;
const ENTRY = 'qc_infer';

interface Tally {
  instructions: number;
  cycles: number;
}

interface Segment extends Tally {
  /** The layer that begins here, if one does. */
  readonly layer: number | undefined;
}

interface PricedBlock {
  readonly segments: readonly Segment[];
  /** Where execution continues unless a branch is taken. */
  readonly next: number;
}

export class Profiler {
  private readonly listing: Listing;
  private readonly timing: Timing | undefined;
  private readonly entry: number | undefined;
  private readonly layerStarts = new Map<number, number>();
  private readonly blocks = new Map<Span, PricedBlock>();
  private readonly tallies: Tally[];
  private layer = 0;
  private previous: Span | undefined;
  private returnAddress: number | undefined;
  private returned = false;

  constructor(listing: Listing, layers: number, timing: Timing | undefined) {
    this.listing = listing;
    this.timing = timing;
    this.entry = listing.symbols.get(ENTRY);
    this.tallies = Array.from({ length: layers }, () => ({ instructions: 0, cycles: 0 }));
    for (const [name, address] of listing.symbols) {
      const ended = LABEL.exec(name)?.[1];
      if (ended === undefined) continue;
      // Layers without code leave several labels at one address, and the way out counts towards the last layer.
      const next = Math.max(Number(ended) + 1, this.layerStarts.get(address) ?? 0);
      this.layerStarts.set(address, Math.min(next, layers - 1));
    }
  }

  /** Takes every block that the core executes, and counts those from the call of `qc_infer` to its return. */
  visit(span: Span): void {
    const { previous } = this;
    this.previous = span;
    if (this.returned || !previous) return;
    if (this.returnAddress === undefined) {
      if (span.start !== this.entry) return;
      this.returnAddress = this.priced(previous).next;
    } else if (span.start !== this.priced(previous).next) {
      this.tallies[this.layer].cycles += this.timing?.branchPenalty ?? 0;
    }
    this.returned = span.start === this.returnAddress;
    if (this.returned) return;
    for (const { layer, instructions, cycles } of this.priced(span).segments) {
      this.layer = layer ?? this.layer;
      this.tallies[this.layer].instructions += instructions;
      this.tallies[this.layer].cycles += cycles;
    }
  }

  byLayer(): Work[] {
    invariant(this.returned, "QEMU's trace does not show a whole inference");
    return this.tallies.map(({ instructions, cycles }) => ({ instructions, cycles: this.timing ? cycles : null }));
  }

  private priced(span: Span): PricedBlock {
    const known = this.blocks.get(span);
    if (known) return known;
    const segments: Segment[] = [];
    let address = span.start;
    let before: Instruction | undefined;
    while (address <= span.last) {
      const instruction = this.listing.instructions.get(address);
      invariant(instruction, `the core ran code at 0x${address.toString(16)}, which the disassembly lacks`);
      const layer = this.layerStarts.get(address);
      if (layer !== undefined || segments.length === 0) segments.push({ layer, instructions: 0, cycles: 0 });
      const segment = segments[segments.length - 1];
      segment.instructions += 1;
      segment.cycles += this.timing ? cyclesOf(this.timing, instruction, before) : 0;
      before = instruction;
      address += instruction.bytes;
    }
    const block = { segments, next: address };
    this.blocks.set(span, block);
    return block;
  }
}
