// Pinned, so that someone else's release does not change what these tests mean.

/** The first is the oldest that `engines` admits. The second cannot `require()` an ES module. */
export const NODE_VERSIONS = ['20.19.0', '22.11.0', '22.23.3', '24.21.0'];

/** What a user has beside the package. None of it belongs in this project's own dependencies. */
export const USER_TOOLS = [
  '@opentelemetry/api@1.9.0',
  '@types/node@20.19.43',
  'deepagents@1.16.2',
  'jest@30.5.2',
  'typescript@5.9.3',
  'vitest@4.1.12',
];
