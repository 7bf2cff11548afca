/** One of the server's legacy character sets, as its differences from an encoding of iconv-lite. */
export interface CodePageDefinition {
  base: string;
  /** The bytes that start a code of two. */
  leads?: [first: number, last: number][];
  hasThirdPlane?: true;
  /** Codes that the server has no character for, and converts to a question mark. */
  unassigned?: [first: number, last?: number][];
  /** From a code, the characters of it and of the codes after it. */
  changes?: Record<number, string>;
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

export const codePages: Record<string, CodePageDefinition> = {
  armscii8: { base: 'armscii8' },
  ascii: { base: 'ascii' },
  big5: { base: 'cp950', leads: [[0xa1, 0xf9]] },
  cp1250: { base: 'cp1250' },
  cp1251: { base: 'cp1251' },
  cp1256: { base: 'cp1256' },
  cp1257: { base: 'cp1257' },
  cp850: { base: 'cp850' },
  cp852: { base: 'cp852' },
  cp866: { base: 'cp866' },
  cp932: { ...shiftJis },
  dec8: { base: 'latin1' },
  eucjpms: { ...eucJp },
  euckr: { base: 'cp949', leads: [[0x81, 0xfe]] },
  gb2312: { base: 'cp936', leads: [[0xa1, 0xf7]] },
  gbk: { base: 'cp936', leads: [[0x81, 0xfe]] },
  geostd8: { base: 'georgianps' },
  greek: { base: 'iso88597' },
  hebrew: { base: 'iso88598' },
  hp8: { base: 'hproman8' },
  keybcs2: { base: 'cp437' },
  koi8r: { base: 'koi8r' },
  koi8u: { base: 'koi8u' },
  latin1: { base: 'cp1252', changes: { 0x81: '\x81', 0x8d: '\x8d', 0x8f: '\x8f\x90', 0x9d: '\x9d' } },
  latin2: { base: 'iso88592' },
  latin5: { base: 'iso88599' },
  latin7: { base: 'iso885913' },
  macce: { base: 'maccenteuro' },
  macroman: { base: 'macintosh' },
  sjis: { ...shiftJis },
  swe7: { base: 'ascii' },
  tis620: { base: 'tis620' },
  ujis: { ...eucJp },
};
