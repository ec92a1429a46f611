import { defineConfig } from 'vitest/config';

export default defineConfig({
  // Vitest would leave one core idle, which is half of a small machine.
  test: { maxWorkers: '100%', include: ['test/**/*.test.ts'], testTimeout: 300_000, hookTimeout: 300_000 },
});
