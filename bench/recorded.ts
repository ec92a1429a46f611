/** qc's own recorded counts, against which the tests catch a regression. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { QcError } from '../compiler/errors.ts';
import type { Figures, Results } from './cmsis-nn.ts';

const FILE = new URL('recorded.json', import.meta.url);
const FORMAT_VERSION = 1;
const TOLERANCE = 0.02;

/** By the configuration's name. */
export function readRecorded(): Record<string, Results> {
  if (!existsSync(FILE)) return {};
  const { formatVersion, results } = JSON.parse(readFileSync(FILE, 'utf8'));
  if (formatVersion === FORMAT_VERSION) return results;
  throw new QcError(`bench/recorded.json is not of format version ${FORMAT_VERSION}. Delete it and record again.`);
}

/** Keeps what is recorded of other configurations and models. */
export function record(configuration: string, measured: Results): void {
  const results = readRecorded();
  results[configuration] = { ...results[configuration], ...measured };
  writeFileSync(FILE, `${JSON.stringify({ formatVersion: FORMAT_VERSION, results }, null, 2)}\n`);
}

/** Describes each figure that is worse than its record by more than the tolerance. */
export function regressions(measured: Figures, recorded: Figures): string[] {
  return (Object.keys(recorded) as (keyof Figures)[]).flatMap((name) => {
    const [now, before] = [measured[name], recorded[name]];
    const worse = now !== null && before !== null && now > before * (1 + TOLERANCE);
    return worse ? [`${name} rose from ${before} to ${now}`] : [];
  });
}
