import { createHash } from 'node:crypto';

const maxNameLength = 40;

/** The name itself where RocketMQ and the sink both take it, else a likeness that stands for no other. */
export function portable(name: string): string {
  if (/^[a-z\d][a-z\d_-]*$/.test(name) && name.length <= maxNameLength) return name;
  const likeness = name
    .toLowerCase()
    .replace(/[^a-z\d_-]+/g, '-')
    .slice(0, maxNameLength - 12);
  return `${likeness}-${createHash('sha1').update(name).digest('hex').slice(0, 10)}`;
}
