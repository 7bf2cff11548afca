// The bytes that JSON, numbers and dates are written with.
export const lineFeed = 0x0a;
export const quotationMark = 0x22;
export const comma = 0x2c;
export const minus = 0x2d;
export const point = 0x2e;
export const zero = 0x30;
export const nine = 0x39;
export const colon = 0x3a;
export const timeMark = 0x54;
export const zoneMark = 0x5a;
export const backslash = 0x5c;
export const closingBracket = 0x5d;
export const openingBrace = 0x7b;
export const closingBrace = 0x7d;
