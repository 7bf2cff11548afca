import { setTimeout as sleep } from 'node:timers/promises';
import type { Message } from 'rowtide/broker';

/** What an exchange awaits before an order may reach the book. If it throws, the order is tried again. */
export type CreditCheck = (message: Message) => Promise<void>;

/** Stands for a call to another service. An order's delay depends only on its offset, so it is the same in each play. */
export function simulatedCreditCheck(maxDelayMs: number): CreditCheck {
  return async ({ offset }) => {
    const scattered = Math.imul(offset + 1, 0x9e3779b1) >>> 16;
    const delayMs = scattered % (maxDelayMs + 1);
    if (delayMs > 0) await sleep(delayMs);
  };
}
