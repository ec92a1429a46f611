import type { Origin } from '../../compiler/graph/graph.ts';
import { cyclesAt } from '../../compiler/plan/levels.ts';
import { checkSamples } from './run.ts';
import type { Build, Measurement, Runner, RunOptions, Sample, Work } from './runner.ts';

export interface LayerBenchmark extends Work {
  readonly origin: Origin;
  readonly kernel: string;
  /** What the compiler predicted. */
  readonly estimatedCycles: number;
}

export interface Benchmark extends Omit<Measurement, 'layers'> {
  /** One for each of `allLayers`, or none where the runner cannot tell them apart. */
  readonly layers: readonly LayerBenchmark[];
}

/** Measures one inference, on the first of the samples. */
export async function benchOnTarget(
  runner: Runner,
  build: Build,
  samples: readonly Sample[],
  options: RunOptions = {},
): Promise<Benchmark> {
  checkSamples(build.program, samples, options);
  const measurement = await runner.measure(build, samples[0], options);
  const layers = (measurement.layers ?? []).map((work, index): LayerBenchmark => {
    const { layer, kernel, implementation } = build.plan.steps[index];
    return {
      origin: layer.origin,
      kernel,
      estimatedCycles: Math.round(cyclesAt(implementation, options.level)),
      ...work,
    };
  });
  return { ...measurement, layers };
}
