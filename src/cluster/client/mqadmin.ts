/** A route is a topic of RocketMQ with this consumer group. */
export function groupOf(route: string): string {
  return `${route}_indexers`;
}

/** The lines of mqadmin that make a route's topic and its group. */
export function adminLinesOf(route: string): [topic: string, group: string] {
  return [
    `mqadmin updateTopic -n NAMESRV -c CLUSTER -t ${route} -o true -a +message.type=FIFO`,
    `mqadmin updateSubGroup -n NAMESRV -c CLUSTER -g ${groupOf(route)} -o true`,
  ];
}
