import * as z from 'zod';

/** An object that takes no other keys. Its complaint lists those that it does take, for `validate` to choose from. */
function section<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) => (issue.code === 'unrecognized_keys' ? Object.keys(shape).join(', ') : undefined),
  });
}

// Variables and spreadsheets make strings of numbers and booleans, and YAML makes numbers of names.
const text = z.preprocess(
  (value: string | number) => (typeof value === 'number' ? String(value) : value),
  z.string().min(1),
);
// A secret that YAML has read as a number may have lost digits.
const secret = z.string();
const flag = z.preprocess(
  (value: boolean | string) => (typeof value === 'string' ? (spelledFlags.get(value.toLowerCase()) ?? value) : value),
  z.boolean(),
);
export const spelledFlags = new Map([
  ['true', true],
  ['yes', true],
  ['on', true],
  ['false', false],
  ['no', false],
  ['off', false],
]);

function whole(min: number, max: number): z.ZodType<number, number | string> {
  const parsed = (value: number | string): unknown =>
    typeof value === 'string' && /^\s*-?\d+\s*$/.test(value) ? Number(value) : value;
  return z.preprocess(parsed, z.int().min(min).max(max));
}

const names = z.union([text.transform((name) => [name]), z.array(text).min(1)], {
  error: 'has to be a name or a list of names.',
});
const anyNames = z.union([names, z.array(text)], { error: 'has to be a name or a list of names.' });
const pairs = z.record(z.string(), text);
const json = z.record(z.string(), z.unknown());

const tls = z.union(
  [
    flag,
    section({
      ca: text.optional().describe('The PEM file of the CA that signed the certificate of the server'),
      cert: text.optional().describe('The PEM file of a client certificate'),
      key: text.optional().describe('The PEM file of its key'),
      verify: z
        .enum(['identity', 'ca', 'none'])
        .optional()
        .describe('What to check of the certificate. Default: identity'),
    }),
  ],
  { error: 'has to be true, false, or a section with ca, cert, key or verify.' },
);

const conversion = z.union(
  [
    z.enum(['boolean', 'json', 'text']),
    section({ split: text }),
    section({ epoch: z.enum(['seconds', 'milliseconds']) }),
    section({ zone: text.refine(isTimeZone, 'is not a time zone, such as Europe/Berlin or UTC.') }),
  ],
  {
    error:
      'has to be boolean, json, text, { split: "," }, { epoch: seconds }, { epoch: milliseconds } or { zone: Europe/Berlin }.',
  },
);

function isTimeZone(timeZone: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat('en-US', { timeZone }));
  } catch {
    return false;
  }
}

const shape = {
  columns: names.optional().describe('The only columns that documents hold'),
  exclude: anyNames.optional().describe('Columns that documents leave out'),
  include: anyNames
    .optional()
    .describe('Columns that are wanted although they look like secrets, or were excluded under another name'),
  rename: pairs.optional().describe('From a column to the name of its field'),
  convert: z.record(z.string(), conversion).optional().describe('From a column to how its value is converted'),
  computed: pairs.optional().describe('From a field to an SQL expression on the row'),
  where: text.optional().describe('An SQL condition; rows that fail it are left out'),
};

const match = pairs.optional().describe("From this table's columns to the outer row's. Default: their one foreign key");
const plainEmbed = section({
  one: text.optional().describe('A table of which one row is embedded, or null'),
  many: text.optional().describe('A table of which an array of rows is embedded'),
  through: z
    .union(
      [
        text.transform((table) => ({ table, match: undefined, where: undefined })),
        section({ table: text, match, where: shape.where }),
      ],
      {
        error: 'has to be a table, or a section with table and match.',
      },
    )
    .optional()
    .describe('The link table between the outer row and the embedded rows'),
  match,
  order: names.optional().describe('Columns to sort by, each with an optional "desc"'),
  value: text.optional().describe('The one column or computed field that stands for each row'),
  nested: flag.optional().describe('Map the field as nested'),
  ...shape,
});

export type EmbedInput = z.input<typeof plainEmbed> & { embed?: Record<string, EmbedInput> };
export type EmbedSection = z.output<typeof plainEmbed> & { embed?: Record<string, EmbedSection> };
const embeds: z.ZodType<Record<string, EmbedSection>, Record<string, EmbedInput>> = z
  .record(
    z.string(),
    z.lazy(() => embed),
  )
  .describe('From a field to the rows of another table that it holds');
const embed = section({ ...plainEmbed.shape, embed: embeds.optional() });

const index = section({
  table: z
    .union([text, z.array(text).min(1)], { error: 'has to be a name or a list of names.' })
    .optional()
    .describe('table or database.table, which can be a view; a list or a * pattern merges tables'),
  sql: text.optional().describe('One SELECT, in place of table. Each row of its result is a document'),
  id: names.optional().describe('The columns or computed fields of _id. Default: the primary key'),
  routing: text.optional().describe('The column whose value routes a document'),
  ...shape,
  embed: embeds.optional(),
  transform: text.optional().describe('A module whose default export reshapes or drops each document'),
  pipeline: text.optional().describe('The name of an ingest pipeline'),
  mappings: json.optional().describe('Merged over the generated mapping'),
  settings: json.optional().describe('The settings of a new index'),
  adopt: flag.optional().describe('Take over an index that has other documents or another owner, and delete from it'),
  allowStale: flag.optional().describe('Accept expressions and tables that can change with no word in the binlog'),
}).meta({ oneOf: [{ required: ['table'] }, { required: ['sql'] }] });

const rocketmq = section({
  endpoints: z
    .union([secret.transform((endpoints) => [endpoints]), z.array(secret).min(1)], {
      error: 'has to be host:port, or a list of them.',
    })
    .describe('host:port of the gRPC port of a proxy, or a list of them'),
  namespace: text.optional().describe("Begins the names of topics and consumer groups. Default: the pipeline's name"),
  accessKey: text.optional(),
  secretKey: secret.optional(),
  tls: tls.optional(),
  timeoutSeconds: whole(1, 3600).optional().describe('How long a request may take. Default: 10'),
});

export const pipelineSchema = section({
  $schema: z.string().optional(),
  name: text.optional().describe("Marks the pipeline's indexes as its own. Default: the file's base name"),
  source: section({
    url: secret.describe('mysql://user:password@host:3306/database'),
    tls: tls.optional().describe('Default: TLS where a remote server offers it, with any certificate'),
    chunkRows: whole(1, 1_000_000).optional().describe('The most rows that a load reads at once. Default: 5000'),
    maxRowsPerSecond: whole(1, 1e9).optional().describe('Throttles loads and resyncs'),
    serverId: whole(1, 2 ** 32 - 1)
      .optional()
      .describe("Rowtide's own id as a replica. Default: a random one"),
    timeoutSeconds: whole(1, 3600).optional().describe('How long the server may be silent. Default: 15'),
    commitDelayMs: whole(0, 600_000)
      .optional()
      .describe('XA, or MySQL without GTIDs: how long a logged commit may take to show. Default: 1000'),
  }),
  sink: section({
    url: z
      .union([secret.transform((url) => [url]), z.array(secret).min(1)], {
        error: 'has to be a URL or a list of URLs.',
      })
      .optional()
      .describe('https://user:password@host:9200, or a list of nodes'),
    cloudId: secret.optional().describe('The Cloud ID of a deployment on Elastic Cloud, in place of url'),
    aws: section({
      region: text.describe('Such as eu-west-1'),
      service: z.enum(['es', 'aoss']).optional().describe('Default: es. OpenSearch Serverless, aoss, is refused'),
    })
      .optional()
      .describe('Signs requests to Amazon OpenSearch Service with the AWS credentials of the process'),
    apiKey: secret.optional().describe('An API key, in its encoded form'),
    tls: tls.optional(),
    timeoutSeconds: whole(1, 3600).optional().describe('How long a request may take. Default: 90'),
  }),
  broker: section({
    dir: text.optional().describe("The state folder. Default: .rowtide/<the file's base name>, beside the file"),
    diskBudgetMb: whole(16, 2 ** 30)
      .optional()
      .describe('Capture pauses before the state folder takes more. Default: 1024'),
    serve: section({
      listen: text.optional().describe('host:port. Default: 127.0.0.1:8081'),
      accessKeys: z
        .record(z.string(), secret)
        .optional()
        .describe('From each access key to its secret. Needed to listen beyond loopback'),
      tls: section({
        cert: text.describe('The PEM file of a certificate'),
        key: text.describe('The PEM file of its key'),
      })
        .optional()
        .describe('Default: a self-signed certificate'),
    })
      .nullish()
      .describe("Serves RocketMQ 5's protocol, so that other programs can consume the row changes"),
    rocketmq: rocketmq.optional().describe('An Apache RocketMQ 5 cluster, in place of the embedded broker'),
  }).nullish(),
  admin: section({
    listen: text
      .optional()
      .describe('host:port of the dashboard and the HTTP routes, or "off". Default: 127.0.0.1:9464'),
    token: secret.optional().describe('Required of every request, and needed to listen beyond loopback'),
  }).nullish(),
  verify: z
    .union(
      [
        z.literal('off'),
        z.literal(false),
        section({
          everySeconds: whole(1, 20 * 86_400)
            .optional()
            .describe('The pause before each round of an index. Default: 120'),
          maxRowsPerSecond: whole(1, 1e9).optional().describe('For all indexes together. Default: 2000'),
          maxCpuPercent: whole(1, 100).optional().describe('Of one core. Default: 2'),
          repair: flag.optional().describe('Mend what differs. Default: true'),
        }),
      ],
      { error: 'has to be off, or a section with everySeconds, maxRowsPerSecond, maxCpuPercent or repair.' },
    )
    .optional()
    .describe('Turns the audit off, or changes its settings'),
  indexes: z
    .record(z.string(), index)
    .refine((all) => Object.keys(all).length > 0, 'needs at least one index.')
    .meta({ description: 'From the name of an index to what it holds', minProperties: 1 }),
});

export const definitionsSchema = pipelineSchema.pick({ source: true, indexes: true });

/** A pipeline as code or a file gives it. */
export type PipelineInput = z.input<typeof pipelineSchema>;
export type PipelineSections = z.output<typeof pipelineSchema>;
export type IndexInput = z.input<typeof index>;
export type IndexSection = z.output<typeof index>;
export type RocketMqSection = z.output<typeof rocketmq>;
export type TlsSection = z.output<typeof tls>;

/** Where keys are at home, to explain one that is indented wrongly. */
export const keysByLocation = {
  'at the top of the file': Object.keys(pipelineSchema.shape),
  'under the name of an index': Object.keys(index.shape),
  'under the name of an embed': Object.keys(embed.shape),
  'under source': Object.keys(pipelineSchema.shape.source.shape),
  'under sink': Object.keys(pipelineSchema.shape.sink.shape),
  'under broker': ['rocketmq', 'serve'],
  'under broker.rocketmq': Object.keys(rocketmq.shape),
};
