/** Keeps the process alive until SIGINT or SIGTERM. */
export async function interrupted(): Promise<void> {
  // A signal handler alone does not hold the event loop open.
  const keepAlive = setInterval(() => undefined, 60_000);
  await new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
  clearInterval(keepAlive);
}
