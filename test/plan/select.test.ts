import { expect, it } from 'vitest';
import { planProgram } from '../../compiler/plan/index.ts';
import { programOf } from '../support/layers/programs.ts';
import { times } from '../support/layers/random.ts';
import { chain, stubTarget } from './fixtures.ts';

const chosen = (layers, goal) =>
  planProgram(programOf(layers), stubTarget, goal)
    .steps.slice(1, -1)
    .map((step) => step.implementation.code);

it.each([
  ['speed', 'fast'],
  ['size', 'small'],
  ['ram', 'lean'],
])('for %s takes the %s variant', (goal, name) => {
  const fast = { name: 'fast', cycles: 1000, data: 500, scratch: 64 };
  const small = { name: 'small', cycles: 3000, data: 100, scratch: 64 };
  const lean = { name: 'lean', cycles: 2000, data: 500 };
  expect(chosen(chain([8, 8], fast, small, lean), goal)).toEqual([name]);
});

it('does not spend a KiB of flash or RAM on a negligible gain', () => {
  const plain = { cycles: 1_000_000 };
  for (const expense of [{ data: 1024 }, { scratch: 1024 }]) {
    expect(chosen(chain([8, 8], plain, { name: 'dear', cycles: 999_500, ...expense }), 'speed')).toEqual(['plain']);
    expect(chosen(chain([8, 8], plain, { name: 'dear', cycles: 998_000, ...expense }), 'speed')).toEqual(['dear']);
  }
});

it('for size, spends 1% of the flash to halve the time, and no more', () => {
  const small = { name: 'small', cycles: 2000, data: 10_000 };
  expect(chosen(chain([8, 8], small, { name: 'fast', cycles: 1000, data: 10_080 }), 'size')).toEqual(['fast']);
  expect(chosen(chain([8, 8], small, { name: 'fast', cycles: 1000, data: 10_120 }), 'size')).toEqual(['small']);
});

it('counts shared code once', () => {
  const variants = [
    { name: 'own', data: 100 },
    { name: 'shared', code: { routine: 250 } },
  ];
  expect(chosen(chain([8, 8, 8], ...variants), 'size')).toEqual(['own', 'own']);
  expect(chosen(chain([8, 8, 8, 8], ...variants), 'size')).toEqual(times(3, () => 'shared'));
});

it('gives up speed for RAM only where the arena is fullest', () => {
  const variants = [
    { name: 'fast', cycles: 1, scratch: 40 },
    { name: 'lean', cycles: 9 },
  ];
  expect(chosen(chain([100, 8, 8], ...variants), 'ram')).toEqual(['lean', 'fast']);
});

it('names the layer that no kernel serves', () => {
  const target = { ...stubTarget, kernels: [] };
  expect(() => planProgram(programOf(chain([8, 8])), target, 'speed')).toThrow('no kernel for layer "input_0"');
});
