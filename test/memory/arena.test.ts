import { describe, expect, it } from 'vitest';
import { planProgram } from '../../compiler/plan/index.ts';
import { verifyPlan } from '../../compiler/plan/verify.ts';
import { chain, stub, stubTarget } from '../plan/fixtures.ts';
import { programOf } from '../support/layers/programs.ts';
import { activation, Random, times } from '../support/layers/random.ts';

function planOf(layers) {
  const plan = planProgram(programOf(layers), stubTarget, 'speed');
  verifyPlan(plan);
  return plan;
}

describe('the arena', () => {
  it('holds the largest neighbouring pair of a chain', () => {
    expect(planOf(chain([100, 60, 80, 100, 20])).arenaBytes).toBe(180);
  });

  it('aligns activations and scratch', () => {
    expect(planOf(chain([5, 2], { scratch: 1 })).arenaBytes).toBe(8 + 4 + 4);
  });

  it('runs in place, or a lead ahead', () => {
    expect(planOf(chain([100, 100, 100], { lead: [0] })).arenaBytes).toBe(100);
    expect(planOf(chain([100, 100, 100], { lead: [7] })).arenaBytes).toBe(116);
  });

  it('drops an overlap to stop a chain from drifting', () => {
    expect(planOf(chain([100, 100, 8, 100, 100, 8, 100, 100], { lead: [20] })).arenaBytes).toBe(120);
    expect(
      planOf(
        chain(
          times(5000, () => 100),
          { lead: [20] },
        ),
      ).arenaBytes,
    ).toBe(200);
  });

  it('spares an input that a later layer reads', () => {
    const input = activation(100);
    const branch = stub([input], 100, { lead: [0] });
    expect(planOf([branch, stub([input, branch.output], 100, { lead: [0, 0] })]).arenaBytes).toBe(200);
  });

  it('spares an input that the same layer also reads without leave to overlap', () => {
    const input = activation(100);
    expect(planOf([stub([input, input], 100, { lead: [0, undefined] })]).arenaBytes).toBe(200);
  });

  it('keeps all inputs from the start, and all outputs to the end', () => {
    expect(planOf([...chain([4, 100]), ...chain([40, 8])]).arenaBytes).toBe(148);
  });

  it('is sound for random graphs', () => {
    const random = new Random(5);
    for (let graph = 0; graph < 60; graph++) {
      const values = times(random.integer(1, 3), () => activation(random.integer(1, 300)));
      const layers = times(random.integer(1, 25), () => {
        const inputs = times(random.integer(1, 2), () => random.pick(values.slice(-3)));
        const lead = inputs.map(() => random.pick([undefined, 0, random.integer(1, 200)]));
        const layer = stub(inputs, random.integer(1, 300), { lead, scratch: random.pick([0, 30]) });
        values.push(layer.output);
        return layer;
      });
      expect(planOf(layers).arenaBytes).toBeLessThanOrEqual(values.reduce((sum, { length }) => sum + length + 3, 32));
    }
  });
});

describe('the plan verifier', () => {
  const [layer] = chain([100, 100], { lead: [20], scratch: 8 });
  const plan = { ...planOf([layer]), arenaBytes: 300 };
  const placed = (input, output, scratchOffset) => () =>
    verifyPlan({
      ...plan,
      offsets: new Map([
        [layer.inputs[0], input],
        [layer.output, output],
      ]),
      steps: plan.steps.map((step) => ({ ...step, scratchOffset })),
    });

  it('accepts the exact lead', () => expect(placed(20, 0, 120)).not.toThrow());
  it('finds a lead that is too short', () => expect(placed(16, 0, 120)).toThrow('the output overwrites'));
  it('finds an output behind its input', () => expect(placed(0, 20, 120)).toThrow('the output overwrites'));
  it('finds scratch on live data', () => expect(placed(20, 0, 116)).toThrow('the scratch overwrites'));
  it('finds data beyond the end', () => expect(placed(204, 0, 120)).toThrow('outside the arena'));
});
