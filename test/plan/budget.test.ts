import { expect, it } from 'vitest';
import { fitBudget, hasBudget } from '../../compiler/plan/budget.ts';
import { planProgram } from '../../compiler/plan/index.ts';
import { programOf } from '../support/layers/programs.ts';
import { chain, stubTarget } from './fixtures.ts';

const planWith = (data) => planProgram(programOf(chain([8, 8], { cycles: 10, data })), stubTarget);
const [fast, small] = [planWith(900), planWith(400)];
const planner = ({ flash }) => (flash > 10 ? small : fast);
const measure = async (plan) => ({ flash: plan === fast ? 5000 : 4500, ram: 100, method: 'Measured.' });

it('keeps the usual plan if it fits, and tightens when the measurement misses', async () => {
  expect((await fitBudget(planner, { maxFlash: 5000 }, measure)).plan).toBe(fast);
  expect((await fitBudget(planner, { maxFlash: 4999 }, measure)).plan).toBe(small);
});

it('fails with the smallest figure and the layers to blame', async () => {
  await expect(fitBudget(planner, { maxFlash: 4499 }, measure)).rejects.toThrow(/4500 bytes of flash.*Largest layers/);
});

it('refuses a limit that is no number of bytes', () => {
  expect(() => hasBudget({ maxRam: Number.NaN })).toThrow('maxRam must be a whole number');
});
