/** One of the server's legacy character sets, as its differences from an encoding of iconv-lite. */
export interface CodePageDefinition {
  base: string;
  /** The bytes that start a code of two. */
  leads?: [first: number, last: number][];
  /** EUC-JP's codes of three bytes, which are numbered 0x10000 plus their last two. */
  hasThirdPlane?: true;
  /** Codes that the server has no character for, and converts to a question mark. */
  unassigned?: (number | [first: number, last: number])[];
  /** From a code, the characters of it and of the codes after it. */
  changes?: Record<number, string>;
}

/** The characters from `first` to `last`. */
function span(first: number, last: number): string {
  return String.fromCharCode(...Array.from({ length: last - first + 1 }, (_, ordinal) => first + ordinal));
}

/** EUC-JP's ten rows of 94 user-defined characters, which the server puts in the private-use area. */
function userRows(firstCode: number, firstUnit: number): Record<number, string> {
  const row = (ordinal: number): string => span(firstUnit + 94 * ordinal, firstUnit + 94 * ordinal + 93);
  return Object.fromEntries(Array.from({ length: 10 }, (_, ordinal) => [firstCode + 0x100 * ordinal, row(ordinal)]));
}

const shiftJis: CodePageDefinition = {
  base: 'shiftjis',
  leads: [
    [0x81, 0x9f],
    [0xe0, 0xfc],
  ],
};
const eucJp: CodePageDefinition = {
  base: 'eucjp',
  leads: [
    [0x8e, 0x8e],
    [0xa1, 0xfe],
  ],
  hasThirdPlane: true,
};
const eucJpUserRows = { ...userRows(0xf5a1, 0xe000), ...userRows(0x1f5a1, 0xe3ac) };

// The differences were measured with the servers' CONVERT, and the tests compare every code with it.
// prettier-ignore
export const codePages: Record<string, CodePageDefinition> = {
  armscii8: { base: 'armscii8', changes: { 0xa1: '❁§', 0xad: '\u055f', 0xfe: "’'" } },
  ascii: { base: 'ascii' },
  big5: {
    base: 'cp950',
    leads: [[0xa1, 0xf9]],
    unassigned: [0xa3e1, [0xf9dd, 0xf9fe]],
    changes: {
      0xa145: '•', 0xa14e: '\uff64', 0xa15a: '\ufffd', 0xa1c2: '‾\ufffd', 0xa1c5: '\ufffd', 0xa1e3: '∼', 0xa1f2: '♁☉',
      0xa1fe: '\ufffd', 0xa240: '\ufffd\uff0f\uff3c', 0xa244: '¥', 0xa246: '¢£', 0xa2cc: '\ufffd', 0xa2ce: '\ufffd',
      0xc6a1: `ヾゝゞ々${span(0x3041, 0x3093)}${span(0x30a1, 0x30a7)}`,
      0xc740: span(0x30a8, 0x30e6),
      0xc7a1: `${span(0x30e7, 0x30f6)}ДЕЁЖЗИЙКЛМ${span(0x423, 0x435)}ё${span(0x436, 0x44f)}①②③④⑤⑥⑦⑧⑨⑩⑴⑵⑶⑷⑸⑹⑺⑻⑼⑽`,
    },
  },
  cp1250: { base: 'cp1250' },
  cp1251: { base: 'cp1251' },
  cp1256: { base: 'cp1256', unassigned: [0x8a, 0x8f, 0x98, 0x9a, 0x9f, 0xaa, 0xc0, 0xff] },
  cp1257: { base: 'cp1257' },
  cp850: { base: 'cp850' },
  cp852: { base: 'cp852' },
  cp866: { base: 'cp866', changes: { 0xfc: 'ⁿ²' } },
  cp932: { ...shiftJis, changes: { 0xf941: span(0xe69d, 0xe6da), 0xf980: span(0xe6db, 0xe757) } },
  dec8: {
    base: 'latin1',
    unassigned: [0xa4, 0xa6, [0xac, 0xaf], 0xb4, 0xb8, 0xbe, 0xd0, 0xde, 0xf0, 0xfe, 0xff],
    changes: { 0xa8: '¤', 0xd7: 'Œ', 0xdd: 'Ÿ', 0xf7: 'œ', 0xfd: 'ÿ' },
  },
  eucjpms: {
    ...eucJp,
    changes: {
      ...eucJpUserRows,
      0x1a2c3: '\uffe4',
      0x1f3f3: 'ⅰⅱⅲⅳⅴⅵⅶⅷⅸⅹⅠⅡ',
      0x1f4a1: 'ⅢⅣⅤⅥⅦⅧⅨⅩ＇＂㈱№℡炻仼僴凬匇匤\ufa0e咊坙\ufa0f\ufa10增寬峵嵓\ufa11德悅愠',
      0x1f4c1: '敎昻晥\ufa12\uf929栁\ufa13\ufa14橫櫢淸淲瀨\ufa15\ufa16甁皂皞\ufa17礰\ufa18\ufa19\ufa1a\ufa1b竧\ufa1c\ufa1d綠緖\ufa1e荢\ufa1f',
      0x1f4e1: '薰\ufa20\ufa21蠇\ufa22譿賴赶\ufa23\ufa24\ufa25郞\ufa26鄕\ufa27\ufa28閒\uf9dc\ufa29霻靍靑\ufa2a\ufa2b\ufa2c馞髙魲\ufa2d黑',
    },
  },
  euckr: { base: 'cp949', leads: [[0x81, 0xfe]] },
  gb2312: {
    base: 'cp936',
    leads: [[0xa1, 0xf7]],
    unassigned: [0x80, [0xa2a1, 0xa2aa], [0xa6e0, 0xa6f5], [0xa8bb, 0xa8c0]],
    changes: { 0xa1a4: '・', 0xa1aa: '―' },
  },
  gbk: { base: 'cp936', leads: [[0x81, 0xfe]], unassigned: [0x80] },
  geostd8: {
    base: 'georgianps',
    unassigned: [0x81, 0x83, 0x88, 0x8a, [0x8c, 0x90], [0x98, 0x9a], [0x9c, 0x9f], [0xe6, 0xff]],
    changes: { 0x80: '€', 0xfd: '№' },
  },
  greek: { base: 'iso88597', unassigned: [0xa4, 0xa5, 0xaa], changes: { 0xa1: 'ʽʼ' } },
  hebrew: { base: 'iso88598', changes: { 0xaf: '‾' } },
  hp8: { base: 'hproman8' },
  keybcs2: { base: 'cp437', changes: { 0x80: 'ČüéďäĎŤčěĚĹÍľĺÄÁÉžŽôöÓůÚýÖÜŠĽÝŘťáíóúňŇŮÔšřŕŔ' } },
  koi8r: { base: 'koi8r' },
  koi8u: { base: 'koi8u', changes: { 0x95: '•' } },
  latin1: { base: 'cp1252', changes: { 0x81: '\x81', 0x8d: '\x8d', 0x8f: '\x8f\x90', 0x9d: '\x9d' } },
  latin2: { base: 'iso88592' },
  latin5: { base: 'iso88599' },
  latin7: { base: 'iso885913' },
  macce: { base: 'maccenteuro' },
  macroman: { base: 'macintosh', changes: { 0xbd: '\u03a9', 0xdb: '€', 0xf0: '\uf8ff' } },
  sjis: {
    ...shiftJis,
    unassigned: [0x80, [0x8740, 0x879c], [0xed40, 0xfc4b]],
    changes: { 0x815f: '\\〜‖', 0x817c: '−', 0x8191: '¢£', 0x81ca: '¬' },
  },
  swe7: { base: 'ascii', unassigned: [0x7f], changes: { 0x40: 'É', 0x5b: 'ÄÖÅÜ', 0x60: 'é', 0x7b: 'äöåü' } },
  tis620: {
    base: 'tis620',
    changes: { 0x80: `${span(0x80, 0x9f)}\ufffd`, 0xdb: '\ufffd'.repeat(4), 0xfc: '\ufffd'.repeat(4) },
  },
  ujis: {
    ...eucJp,
    unassigned: [[0xada1, 0xadfc]],
    changes: { ...eucJpUserRows, 0xa1c0: '\\〜‖', 0xa1dd: '−', 0xa1f1: '¢£', 0xa2cc: '¬', 0x1a2b7: '~' },
  },
};
