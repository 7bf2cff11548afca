import { defineConfig } from 'vitest/config';

// The processes that tests start inherit it. src/support/bytes.ts says what it does.
process.env.ROWTIDE_OVERWRITE_RELEASED = '1';

const onRealServers = {
  globalSetup: 'test/servers/global-setup.ts',
  testTimeout: 180_000,
  hookTimeout: 300_000,
  maxWorkers: 2,
};

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/e2e/**', 'test/matrix/**', 'test/soak/**'],
          testTimeout: 60_000,
          maxWorkers: 2,
        },
      },
      {
        test: {
          name: 'servers',
          include: ['test/e2e/**/*.test.ts'],
          ...onRealServers,
        },
      },
      { test: { name: 'matrix', include: ['test/matrix/**/*.test.ts'], ...onRealServers } },
      { test: { name: 'soak', include: ['test/soak/**/*.test.ts'], ...onRealServers, testTimeout: 0, maxWorkers: 1 } },
    ],
  },
});
