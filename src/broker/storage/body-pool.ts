/** Node's own pool is 8 KiB, and making a new one every few messages costs more than copying them. */
const poolBytes = 64 * 1024;

let pool = new ArrayBuffer(0);
let used = 0;

/** As `Buffer.allocUnsafe`. A body that is kept keeps one pool alive. */
export function allocateBody(length: number): Buffer {
  if (length > poolBytes / 8) return Buffer.allocUnsafe(length);
  if (used + length > pool.byteLength) [pool, used] = [new ArrayBuffer(poolBytes), 0];
  const body = Buffer.from(pool, used, length);
  // Aligned, so that a typed array can be laid over a body.
  used += (length + 7) & ~7;
  return body;
}
