import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { rangeOf } from '../../compiler/graph/tensor.ts';
import { contains } from '../../compiler/program/arithmetic.ts';
import { interpret } from '../../compiler/program/interpret/index.ts';
import { allLayers } from '../../compiler/program/program.ts';
import { verifyProgram } from '../../compiler/program/verify.ts';
import { anyChain, anyLayer, layersByKind, programOf, randomInputs } from '../support/layers.ts';

const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { seed: 7, numRuns });

function expectSound(layers) {
  const program = programOf(layers);
  verifyProgram(program);
  const steps = allLayers(program);
  interpret(program, randomInputs(program), (index, data) => {
    expect(contains(steps[index].output.range, rangeOf(data))).toBe(true);
  });
}

describe('random layers', () => {
  it.each(Object.entries(layersByKind))('of kind %s verify, and stay in their proven range', (_, arbitrary) => {
    for (const layer of sample(arbitrary, 300)) expectSound([layer]);
  });

  it('form sound chains', () => {
    for (const chain of sample(anyChain, 40)) expectSound(chain);
  });

  it('cover every stage, rounding and accumulator', () => {
    const layers = sample(anyLayer, 600);
    const stages = layers.flatMap((layer) => layer.epilogue);
    expect(new Set(stages.map((stage) => stage.kind)).size).toBe(9);
    expect(new Set(stages.flatMap((stage) => stage.rounding ?? [])).size).toBe(8);
    expect(new Set(layers.map((layer) => layer.accumulator)).size).toBe(3);
  });

  it('seldom saturate', () => {
    const layers = sample(anyLayer, 300).filter((layer) => layer.epilogue.at(-1)?.kind === 'clamp');
    const program = programOf(layers);
    const saturated = interpret(program, randomInputs(program)).map(({ data }, index) => {
      const { min, max } = layers[index].output.range;
      return data.filter((value) => value === min || value === max).length / data.length;
    });
    expect(saturated.reduce((a, b) => a + b) / saturated.length).toBeLessThan(0.1);
  });
});
