import { RowtideError } from '../../support/errors.js';
import type { Admin } from './admin.js';

/**
 * Keeps an operator from wrecking a program by accident. A topic that keeps unconsumed messages has a program that
 * counts on every one of them, as a pipeline does; so commands that would lose, add or strand some need `--force`.
 */
export class Guard {
  constructor(
    private readonly admin: Admin,
    private readonly isForced: boolean,
  ) {}

  async topics(names: readonly string[], danger: string): Promise<void> {
    if (this.isForced) return;
    const existing = await this.admin.call('listTopics');
    for (const name of names.filter((each) => existing.includes(each))) {
      if (!(await this.admin.call('describeTopic', name)).keepUnconsumed) continue;
      throw new RowtideError(
        `Topic ${name} keeps every message until it is consumed, as the topics of a pipeline do. ${danger}`,
        'Nothing was changed. If you mean it, add --force.',
      );
    }
  }

  async topicsOfGroup(name: string, danger: string): Promise<void> {
    if (!(await this.admin.call('listConsumerGroups')).includes(name)) return;
    const { subscriptions } = await this.admin.call('describeConsumerGroup', name);
    await this.topics(
      subscriptions.map(({ topic }) => topic),
      danger,
    );
  }
}
