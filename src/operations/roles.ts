export const processRoles = ['capture', 'index', 'both'] as const;

/** What one of a pipeline's processes on RocketMQ does. */
export type ProcessRole = (typeof processRoles)[number];
