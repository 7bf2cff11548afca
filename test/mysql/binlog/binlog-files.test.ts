import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { BinlogError } from '../../../src/mysql/binlog/events.js';
import { lacksSharedData } from '../../helpers/shared-data.js';
import { decodeEvents, decodeRows, outline, readSample, sampleFiles, seal } from './binlog-samples.js';
import { damage, survives } from './damage.js';

const seed = Number(process.env.SEED ?? 20240229);
const numRuns = Number(process.env.FUZZ_RUNS ?? 10_000);

const vectors = ['> 1,[1.1,2.2,3.3]', '> 2,[1,-1,0]', '> 1,[1.1,2.2],null,[1.1,2.2,3.3,4.4]'];
const lastVector = '2,[1.01,-1.01],"bar",[42,43,44,45]';
const integers = '1,22,222,1111,11111,1';
const matching = (pattern: RegExp): unknown => expect.stringMatching(pattern);

const expectedRows: Record<string, unknown[]> = {
  'EasyPost/bin-log.000001': ['> 1,0.10000,"zero point one"', '> 2,1.00000,"one point zero"'],
  'PrivateRookie/delete_rows_v2.bin': ['> 1,"abcde"', '1,"abcde" >'],
  'PrivateRookie/update_rows_v2.bin': [`1,${'"abc",'.repeat(5)}1,2,3.0000 > 1,${'"xd",'.repeat(5)}4,4,4.0000`],
  'alibaba/mysql-bin.000003': [
    '> 35,"helol",123,123',
    '> 36,"hel33ol",123,124,null',
    ...[37, 38, 39].map((id) => `> ${id},"more2",123,123,555,666`),
    ...[40, 41].map((id) => `> ${id},"more2",111,222,555`),
    ...[42, 43, 44, 45, 46, 47, 48, 49, 50].map((id) => `> ${id},"ttt",111,222,555`),
    `> 1,"2017-09-19T20:12:21","2017-09-19T20:12:21"${',null'.repeat(10)}`,
    `> 1,"2017-09-19T20:12:23","2017-09-19T20:12:23"${',null'.repeat(6)}`,
    matching(
      /^> 2,"2017-09-21T15:10:12","2017-09-21T15:10:12","001115",139177334,"3065927853",.*CREATE TABLE `test` \(\\n/,
    ),
    ...[51, 52].map((id) => `> ${id},"yyyy",111,222,555`),
  ],
  'apecloud/mysql-bin.000057': [
    '> 1',
    matching(/^55555,"product_item_value_2","2022-11-20",111,"description_1",.* > .*\{"c": 1\}/),
    matching(
      /^> 6666,"product_item_value_2","2022-11-20",111,"description_1","2022-11-20T13:53:32Z","l4",\["l4"\],"YjMA",\{"c": 1\},/,
    ),
  ],
  'apecloud/mysql-bin.000080': ['12 >', '12 >', '12 >', '12 >', '> 12', '> 12', '> 2,""'],
  'blackbeam/binlog_transaction_previous_GTID_no_tag.000001': [],
  'blackbeam/binlog_transaction_with_GTID_TAG.000001': ['> 3,100,250.00'],
  'blackbeam/json-opaque.binlog': [
    '> {"a": "base64:type15:VQ=="}',
    '> {"b": "2012-03-18"}',
    '> {"c": "2012-03-18 11:30:45.000000"}',
    '> {"c": "87:31:46.654321"}',
    '> {"d": 123.456}',
    '> {"e": 9.00}',
    '> {"e": [0, 1, true, false]}',
    '> {"e": null}',
  ],
  'blackbeam/minimal_row_metadata.000001': ['> 1,-,"a",-,3230202323'],
  'blackbeam/time_issue.000001': ['> "-507:48:27"'],
  'blackbeam/transaction_compression.000001': ['> 1'],
  'blackbeam/vector.binlog': [
    ...[...vectors, `> ${lastVector}`, ...vectors, `> ${lastVector}`],
    `${lastVector} >`,
    '> 3,[2.01,-2.01],null,[42.1,43.2,44.3,45.4]',
  ],
  'osheroff/mysql-bin.aurora-padding': [],
  'osheroff/mysql-bin.compressed': [
    matching(/^(1,"Once Upon a Time in the West",1968,"Italy","Western)","Claudia Cardinale\|.* > \1\|Action",/),
  ],
  'rust-us/int_rows.000001': ['> 1,11,111,1111,11111,1', `1,11,111,1111,11111,1 > ${integers}`, `${integers} >`],
};

describe.skipIf(lacksSharedData('binlogs'))('binlogs written by real servers', () => {
  const files = Object.keys(expectedRows);

  it('are all tested', () => {
    expect(sampleFiles()).toEqual(files);
  });

  it.each(files)('%s gives its rows', (file) => {
    const events = decodeEvents(readSample(file));
    expect(events[0]).toMatchObject({ type: 'format-description', serverVersion: matching(/^[589]\.\d+\.\d+/) });
    expect(outline(decodeRows(events))).toEqual(expectedRows[file]);
  });

  it.each([
    [
      'blackbeam/binlog_transaction_with_GTID_TAG.000001',
      '55778904-0299-11f1-b1b8-4ef0c4956feb:mytag',
      3n,
      1770368687207,
    ],
    ['apecloud/mysql-bin.000057', '76f3e7be-6720-11ed-9cad-0242ac110002', 11n, 1668952357630],
    ['EasyPost/bin-log.000001', '87cee3a4-6b31-11e7-bdfd-0d98d6698870', 14917n, undefined],
  ])('%s gives its first GTID', (file, source, sequence, commitTimeMs) => {
    const gtid = decodeEvents(readSample(file)).find(({ type }) => type === 'mysql-gtid');
    expect(gtid).toMatchObject({ source, sequence, commitTimeMs });
  });

  it('are refused with any one byte changed', () => {
    for (const file of files) {
      const [description, ...events] = readSample(file) as [Buffer, ...Buffer[]];
      const accepted = [description, ...events].flatMap((event) =>
        [...event.keys()].filter((offset) => {
          const changed = Buffer.from(event);
          changed[offset]! ^= 1 << (offset % 8);
          return survives(() => decodeRows(decodeEvents(event === description ? [changed] : [description, changed])));
        }),
      );
      expect(accepted, file).toEqual([]);
    }
  });

  it('are refused if damage says that they have no checksums', () => {
    const description = Buffer.from(readSample(files[0]!)[0]!);
    description[description.length - 5] = 0;
    expect(() => decodeEvents([description])).toThrow(BinlogError);
  });

  it(`give a clear error or well-formed rows when damage comes with a right CRC (seed ${seed})`, () => {
    // Each event, between the format description and table map that it needs and the rows that need it.
    const cases = files.flatMap((file) => {
      const events = readSample(file);
      return events.map((event, ordinal) => ({
        before: [
          events[0]!,
          ...events
            .slice(0, ordinal)
            .filter((other) => other[4] === 19)
            .slice(-1),
        ],
        event,
        after: event[4] === 19 ? [events[ordinal + 1]!] : [],
      }));
    });
    const byType = [...new Set(cases.map(({ event }) => event[4]))].map((type) =>
      fc.constantFrom(...[...cases.keys()].filter((ordinal) => cases[ordinal]!.event[4] === type)),
    );

    const outcomes = { survived: 0, refused: 0 };
    const property = fc.property(fc.oneof(...byType), damage, (ordinal, spoil) => {
      const { before, event, after } = cases[ordinal]!;
      const survived = survives(() => decodeRows(decodeEvents([...before, seal(spoil(event, 23)), ...after])));
      outcomes[survived ? 'survived' : 'refused']++;
    });
    fc.assert(property, { seed, numRuns });
    expect(Math.min(outcomes.survived, outcomes.refused)).toBeGreaterThan(numRuns / 10);
  });
});
