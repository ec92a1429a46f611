/** The models and cases in ../shared, which is not part of the repository, and the rules their results must meet. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from 'vitest';
import { relativeError, shareEqual, topClasses } from '../../compiler/data/metrics.ts';
import { readNpy } from '../../compiler/data/npy.ts';
import type { Tensor } from '../../compiler/graph/tensor.ts';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const SHARED = join(ROOT, '..', 'shared');
export const EXAMPLE = join(ROOT, 'examples', 'fashion');

/** Every model and case runs on these. */
export const TESTED_TARGETS = ['c', 'cortex-m4', 'wasm'] as const;

const present = existsSync(join(SHARED, 'models'));

export function sharedPath(...parts: string[]) {
  return join(SHARED, ...parts);
}

/** A suite that needs ../shared. Without it the suite is skipped with a notice, or fails where CI=true. */
export function describeShared(name: string, body: () => void) {
  describeNeeding(sharedPath('models'), name, body);
}

/** The same, for a suite that needs any other path outside the repository. */
export function describeNeeding(path: string, name: string, body: () => void) {
  if (existsSync(path)) {
    describe(name, body);
    return;
  }
  const notice = `"${name}" needs ${path}, which is absent`;
  if (process.env.CI === 'true') {
    it(name, () => expect.fail(`${notice}, and nothing may skip under CI=true`));
    return;
  }
  process.stderr.write(`Skipping: ${notice}.\n`);
  it(name, (context) => context.skip(notice));
}

/** The names of the folders in one part of ../shared, sorted. */
export function sharedFolders(part: 'models' | 'cases/valid' | 'cases/invalid') {
  if (!present) return [];
  const entries = readdirSync(sharedPath(part), { withFileTypes: true });
  return entries
    .filter((entry) => entry.isDirectory())
    .map((entry) => entry.name)
    .sort();
}

export function readMeta(folder: string): { exact?: boolean; output_step?: number; must_mention?: string[] } {
  return JSON.parse(readFileSync(join(folder, 'meta.json'), 'utf8'));
}

export function firstSamples({ type, shape, data }: Tensor, most: number): Tensor {
  const count = Math.min(most, shape[0]);
  return { type, shape: [count, ...shape.slice(1)], data: data.slice(0, (data.length / shape[0]) * count) };
}

/** Every element equal. Reports the first that is not, as a diff of large arrays says little. */
export function expectIdentical(actual: Tensor, expected: Tensor) {
  expectSameLayout(actual, expected);
  const index = actual.data.findIndex((value, i) => value !== expected.data[i]);
  expect(index, `element ${index} is ${actual.data[index]}, not ${expected.data[index]}`).toBe(-1);
}

/** For a folder of cases/valid: equal if it is exact, otherwise within one output step and 90% equal. */
export function expectCaseResult(actual: Tensor, folder: string) {
  const expected = readExpected(actual, folder);
  const { exact, output_step: step = 0 } = readMeta(folder);
  if (exact) return expectIdentical(actual, expected);
  let worst = 0;
  for (const [i, value] of actual.data.entries()) worst = Math.max(worst, Math.abs(value - expected.data[i]));
  // Neighbouring float32 outputs are a step apart only to within their own rounding.
  expect(worst, 'largest difference').toBeLessThanOrEqual(step * 1.001);
  expect(shareEqual(actual.data, expected.data), 'share of equal elements').toBeGreaterThanOrEqual(0.9);
}

/** For a quantized model's folder. */
export function expectModelResult(actual: Tensor, folder: string) {
  const expected = readExpected(actual, folder);
  expect(relativeError(actual.data, expected.data), 'relative error').toBeLessThanOrEqual(0.04);
  if (!existsSync(join(folder, 'labels.npy'))) return;
  expect(shareEqual(classesOf(actual), classesOf(expected)), 'top class agreement').toBeGreaterThanOrEqual(0.93);
}

/** For a float model's folder, after calibration. */
export function expectCalibratedResult(actual: Tensor, folder: string) {
  expect(relativeError(actual.data, readExpected(actual, folder).data), 'relative error').toBeLessThanOrEqual(0.15);
}

/** For a model's eval folder. */
export function expectEvalResult(actual: Tensor, folder: string) {
  const ours = classesOf(actual);
  const theirs = classesOf(readExpected(actual, folder));
  const labels = readNpy(join(folder, 'labels.npy')).data;
  const correct = (classes: number[]) => classes.filter((value, i) => value === labels[i]).length;
  expect(shareEqual(ours, theirs), 'top class agreement').toBeGreaterThanOrEqual(0.99);
  const points = (100 * Math.abs(correct(ours) - correct(theirs))) / labels.length;
  expect(points, 'points of accuracy').toBeLessThanOrEqual(0.5);
}

/** For a folder of cases/invalid. */
export function expectRefusalMessage(message: string, folder: string) {
  for (const word of readMeta(folder).must_mention ?? []) expect(message.toLowerCase()).toContain(word.toLowerCase());
  expect(message).not.toMatch(/^\s+at /m);
}

function classesOf(outputs: Tensor) {
  return topClasses(outputs, outputs.shape[0]);
}

function readExpected(actual: Tensor, folder: string) {
  const expected = readNpy(join(folder, 'expected.npy'));
  expectSameLayout(actual, expected);
  return expected;
}

function expectSameLayout(actual: Tensor, expected: Tensor) {
  expect({ type: actual.type, shape: actual.shape }).toEqual({ type: expected.type, shape: expected.shape });
}
