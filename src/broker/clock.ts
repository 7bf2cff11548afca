export type CancelTimer = () => void;

/** The broker's only source of time, so that a test can run days of retries in an instant. */
export interface Clock {
  /** Milliseconds since 1970. */
  now(): number;
  /** Calls back once after the delay, which may be of any length. */
  setTimer(callback: () => void, delayMs: number): CancelTimer;
}

// Node fires a longer timer at once.
const maxTimeoutMs = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  setTimer(callback, delayMs) {
    let timeout: NodeJS.Timeout;
    const wait = (leftMs: number): void => {
      timeout =
        leftMs > maxTimeoutMs ? setTimeout(wait, maxTimeoutMs, leftMs - maxTimeoutMs) : setTimeout(callback, leftMs);
    };
    wait(delayMs);
    return () => clearTimeout(timeout);
  },
};
