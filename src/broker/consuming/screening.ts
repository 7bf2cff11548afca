import type { Shown } from '../screens.js';
import type { Holder } from './group-queue.js';
import type { GroupQueue } from './scheduler.js';
import type { ConsumerServices, Settlement } from './settlement.js';

const maxConcurrent = 32;
const laterMs = 500;

/** The heads of group queues that have passed their screen, for whichever consumer of the group takes them. */
const passed = new WeakMap<GroupQueue, { messageId: string; body: Buffer }>();

/** Takes one consumer's next messages through their topic's screen. A group queue is held meanwhile, and then released. */
export class Screening {
  private readonly held = new Set<GroupQueue>();

  /** @param onRoom told when another can begin */
  constructor(
    private readonly services: ConsumerServices,
    private readonly settlement: Settlement,
    private readonly onRoom: () => void,
  ) {}

  get isBusy(): boolean {
    return this.held.size > 0;
  }

  /** What the screen has shown for the next message of the group queue, if it has been asked. */
  bodyOf(groupQueue: GroupQueue): Buffer | undefined {
    const found = passed.get(groupQueue);
    return found?.messageId === groupQueue.scheduler.log.messageId(groupQueue.next) ? found.body : undefined;
  }

  /** @returns false if it cannot begin yet */
  begin(groupQueue: GroupQueue, holder: Holder): boolean {
    if (groupQueue.holder || this.held.size >= maxConcurrent) return false;
    const { scheduler, head: offset } = groupQueue;
    const { screens, deliveriesOf } = this.services;
    const message = scheduler.log.read(offset, 0);
    scheduler.take(groupQueue, holder);
    scheduler.endBatch();
    this.held.add(groupQueue);
    void screens
      .show(message, () => deliveriesOf(scheduler.log, offset))
      .then((shown) => this.end(groupQueue, message.messageId, shown));
    return true;
  }

  close(): void {
    for (const groupQueue of this.held) groupQueue.scheduler.release(groupQueue);
    this.held.clear();
  }

  private end(groupQueue: GroupQueue, messageId: string, shown: Shown): void {
    if (!this.held.delete(groupQueue)) return;
    const { scheduler } = groupQueue;
    if (Buffer.isBuffer(shown)) passed.set(groupQueue, { messageId, body: shown });
    else if (shown === 'skip' && !scheduler.isStopped) this.settlement.acknowledge(groupQueue);
    scheduler.release(groupQueue, shown === 'later' ? laterMs : undefined);
    this.onRoom();
  }
}
