/** Finds a plan within limits on flash and RAM, by raising the price of whichever is short. */
import { QcError } from '../errors.ts';
import { byteLength } from '../program/program.ts';
import { quoted } from '../text.ts';
import type { Planner } from './index.ts';
import { stateBytes } from './levels.ts';
import type { Plan, Step } from './target.ts';

export interface Budget {
  /** Bytes of code and constants. */
  readonly maxFlash?: number;
  /** Bytes of arena, static data and stack. */
  readonly maxRam?: number;
}

type Resource = 'flash' | 'ram';
type Bytes = Readonly<Record<Resource, number>>;

export interface Footprint extends Bytes {
  /** How the figures were obtained, in a sentence for the user. */
  readonly method: string;
}

export interface Fit<Code> {
  readonly plan: Plan<Code>;
  readonly footprint: Footprint;
}

const RESOURCES = ['flash', 'ram'] as const;
const LABELS = { flash: 'flash', ram: 'RAM' };
const FLAGS = { flash: '--max-flash', ram: '--max-ram' };
/** In units of the goal's own price of a byte of flash. At the last, time no longer counts. */
const PRESSURES = [0, 2, 6, 16, 48, 150, 500, 2000, 1e4, 1e7];
/** Compiled code varies with the compiler, and may call library routines that no estimate counts. */
const MARGIN = { code: 1.5, libraryBytes: 4096, stack: 1.5, stackBytes: 256 };
const BLAMED_LAYERS = 3;

export function hasBudget({ maxFlash, maxRam }: Budget): boolean {
  for (const [name, bytes] of Object.entries({ maxFlash, maxRam })) {
    if (bytes !== undefined && !(Number.isSafeInteger(bytes) && bytes > 0)) {
      throw new QcError(`${name} must be a whole number of bytes above 0.`);
    }
  }
  return maxFlash !== undefined || maxRam !== undefined;
}

function partsOf({ steps }: Plan<unknown>): Record<'data' | 'code' | 'stack', number> {
  const costs = steps.map((step) => step.implementation.cost);
  return {
    data: costs.reduce((sum, cost) => sum + cost.dataBytes, 0),
    code: [...new Map(costs.flatMap((cost) => [...cost.code])).values()].reduce((sum, bytes) => sum + bytes, 0),
    stack: costs.reduce((most, cost) => Math.max(most, cost.stackBytes), 0),
  };
}

function estimated(plan: Plan<unknown>): Bytes {
  const { data, code, stack } = partsOf(plan);
  return { flash: data + code, ram: stateBytes(plan) + stack };
}

/** For when nothing can be built. */
export function withMargin(plan: Plan<unknown>): Footprint {
  const { data, code, stack } = partsOf(plan);
  return {
    flash: Math.ceil(data + MARGIN.code * code + MARGIN.libraryBytes),
    ram: Math.ceil(stateBytes(plan) + MARGIN.stack * stack + MARGIN.stackBytes),
    method: 'Code and stack are estimates with a margin, not measurements.',
  };
}

/** Only `footprintOf` can accept a plan. Estimates, corrected by its last answer, spare it the hopeless ones. */
export async function fitBudget<Code>(
  planner: Planner<Code>,
  { maxFlash = Infinity, maxRam = Infinity }: Budget,
  footprintOf: (plan: Plan<Code>) => Promise<Footprint>,
): Promise<Fit<Code>> {
  const limits = { flash: maxFlash, ram: maxRam };
  const [rung, error] = [
    { flash: 0, ram: 0 },
    { flash: 0, ram: 0 },
  ];
  const exceeded = (bytes: Bytes): Resource[] => RESOURCES.filter((each) => bytes[each] > limits[each]);
  const raisable = (short: readonly Resource[]): Resource[] =>
    short.filter((each) => rung[each] < PRESSURES.length - 1);
  const misses: Fit<Code>[] = [];
  for (;;) {
    const plan = planner({ flash: PRESSURES[rung.flash], ram: PRESSURES[rung.ram] });
    const guess = estimated(plan);
    let short = exceeded({ flash: guess.flash + error.flash, ram: guess.ram + error.ram });
    if (misses.length === 0 || raisable(short).length === 0) {
      const footprint = await footprintOf(plan);
      short = exceeded(footprint);
      if (short.length === 0) return { plan, footprint };
      misses.push({ plan, footprint });
      for (const each of RESOURCES) error[each] = footprint[each] - guess[each];
    }
    if (raisable(short).length === 0) throw overBudget(misses, short, limits);
    for (const each of raisable(short)) rung[each]++;
  }
}

function overBudget(misses: readonly Fit<unknown>[], short: readonly Resource[], limits: Bytes): QcError {
  const sentences = short.map((resource) => {
    const { plan, footprint } = misses.reduce((a, b) => (b.footprint[resource] < a.footprint[resource] ? b : a));
    const together = footprint[resource] <= limits[resource] ? ' together with the other limit' : '';
    return (
      `The model does not fit ${FLAGS[resource]} ${limits[resource]}${together}: the smallest plan found takes ` +
      `${footprint[resource]} bytes of ${LABELS[resource]}. ${footprint.method} Largest layers: ${blame(plan, resource)}.`
    );
  });
  return new QcError(`${sentences.join(' ')} Raise the limit, or make these layers smaller.`);
}

function blame({ steps }: Plan<unknown>, resource: Resource): string {
  const bytesOf = ({ layer, implementation }: Step<unknown>): number =>
    resource === 'flash'
      ? implementation.cost.dataBytes
      : [...layer.inputs, layer.output].reduce((sum, each) => sum + byteLength(each), implementation.scratchBytes);
  const what = resource === 'flash' ? 'constants' : 'operands and scratch';
  return steps
    .filter((step) => steps.length <= 2 || (step !== steps[0] && step !== steps.at(-1)))
    .toSorted((a, b) => bytesOf(b) - bytesOf(a))
    .slice(0, BLAMED_LAYERS)
    .map((step) => `${quoted(step.layer.origin.name)} (${bytesOf(step)} bytes of ${what})`)
    .join(', ');
}
