// Runs a pipeline, and prints the row changes of one of its indexes through a consumer group of its own.
// After `npm run build`: npx tsx examples/row-changes/main.ts pipelines/shop.yml products
import { startPipeline, type RowChange } from 'rowtide';
import { ConsumeResult } from 'rowtide/broker';

const [file = 'pipelines/shop.yml', index = 'products'] = process.argv.slice(2);
const pipeline = await startPipeline(file);
process.once('SIGINT', () => void pipeline.stop());

// Ordered, or two changes of one row could overtake each other. The group's progress outlives the process.
const topic = pipeline.topicOf(index);
await pipeline.broker.createConsumerGroup('printer', { ordered: true, topics: [topic] });
await pipeline.broker.pushConsumer({
  consumerGroup: 'printer',
  subscriptions: { [topic]: '*' },
  listener: ({ body }) => {
    const { op, table, key, after } = JSON.parse(body.toString()) as RowChange;
    console.log(JSON.stringify({ op, table, key, after }));
    return ConsumeResult.SUCCESS;
  },
});

await pipeline.done;
