import type { Reporter, TestModule } from 'vitest/node';

/** Fails the run where CI=true and a test did not run. */
export default class NoSkips implements Reporter {
  onTestRunEnd(modules: readonly TestModule[]) {
    if (process.env.CI !== 'true') return;
    const skipped = modules.flatMap((module) => [...module.children.allTests('skipped')]);
    for (const test of skipped) process.stderr.write(`Skipped, which CI=true forbids: ${test.fullName}\n`);
    if (skipped.length > 0) process.exitCode = 1;
  }
}
