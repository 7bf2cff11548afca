/** A file and an offset in the binlog of the server at hand. */
export interface BinlogCoordinates {
  file: string;
  offset: number;
}

/** Where a transaction ends. */
export interface CommitPosition extends BinlogCoordinates {
  gtid?: string;
}

export function compareCoordinates(a: BinlogCoordinates, b: BinlogCoordinates): number {
  // The number outgrows its six digits, so the names cannot be compared as text.
  const numberOf = ({ file }: BinlogCoordinates): number => Number(file.slice(file.lastIndexOf('.') + 1));
  return a.file === b.file ? a.offset - b.offset : numberOf(a) - numberOf(b);
}
