import { expect, test } from 'vitest';
import { writeErrorOf, type ServerError } from '../../src/elasticsearch/client.js';

const request = 'request: [BulkShardRequest [[i][0]] containing [index {[i][_doc][1], source[{"a":"hush"}]}]]';

test.each<[string, ServerError | string]>([
  [
    'mapper_parsing_exception: failed to parse field [a] of type [long]',
    {
      type: 'mapper_parsing_exception',
      reason: "failed to parse field [a] of type [long] in document with id '1'. Preview of field's value: 'hush'",
      caused_by: { type: 'illegal_argument_exception', reason: 'For input string: "hush"' },
    },
  ],
  ['unavailable_shards_exception', { type: 'unavailable_shards_exception', reason: `Timeout: [2s], ${request}` }],
  [
    'fail_processor_exception in the ingest pipeline',
    { type: 'fail_processor_exception', reason: 'failed to parse field [hush] of type [hush]' },
  ],
  ['HTTP 400', 'The gateway refuses {"a":"hush"}'],
])('the refusal of a write is summed up as: %s', (summary, error) => {
  expect(writeErrorOf(400, error)).toMatchObject({ message: summary, detail: expect.stringContaining('hush') });
});
