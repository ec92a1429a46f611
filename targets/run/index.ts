export { type Benchmark, benchOnTarget, type LayerBenchmark } from './bench.ts';
export { runOnTarget } from './run.ts';
export type { Build, Measurement, Optimisation, Runner, RunOptions, Sample } from './runner.ts';
export { describeMismatch, type Mismatch, type Verification, verifyOnTarget } from './verify.ts';
