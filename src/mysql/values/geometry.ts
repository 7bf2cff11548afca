const typeNames = [
  undefined,
  'Point',
  'LineString',
  'Polygon',
  'MultiPoint',
  'MultiLineString',
  'MultiPolygon',
  'GeometryCollection',
];
const sridBytes = 4;
const maxDepth = 100;

/**
 * Of a stored geometry: an SRID and then WKB, always with the longitude first. The server checks little of what it
 * is given, so bytes that are no geometry are kept, as base64.
 */
export function geoJson(stored: Buffer): string {
  // A NOT NULL column that was given no value is empty.
  if (stored.length === 0) return 'null';
  try {
    return new WkbReader(stored).geometry(0);
  } catch (error) {
    if (error instanceof RangeError) return `"${stored.toString('base64')}"`;
    throw error;
  }
}

class WkbReader {
  private offset = sridBytes;
  private littleEndian = true;
  private readonly view: DataView;

  constructor(bytes: Buffer) {
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  geometry(depth: number): string {
    if (depth > maxDepth) throw new RangeError('The collections are nested too deeply.');
    const type = this.type();
    if (type !== 'GeometryCollection') return `{"type":"${type}","coordinates":${this.coordinates(type)}}`;
    return `{"type":"${type}","geometries":${this.list(() => this.geometry(depth + 1))}}`;
  }

  private type(): string {
    this.littleEndian = this.view.getUint8(this.advance(1)) === 1;
    const type = typeNames[this.uint32()];
    if (type === undefined) throw new RangeError('The type is unknown.');
    return type;
  }

  private coordinates(type: string): string {
    if (type === 'Point') return `[${this.number()},${this.number()}]`;
    if (type === 'LineString') return this.list(() => this.coordinates('Point'));
    if (type === 'Polygon') return this.list(() => this.coordinates('LineString'));
    return this.list(() => {
      const member = this.type();
      if (`Multi${member}` !== type) throw new RangeError('A member is of another type.');
      return this.coordinates(member);
    });
  }

  private list(readMember: () => string): string {
    const members: string[] = [];
    for (let count = this.uint32(); count > 0; count--) members.push(readMember());
    return `[${members.join()}]`;
  }

  private number(): string {
    return JSON.stringify(this.view.getFloat64(this.advance(8), this.littleEndian));
  }

  private uint32(): number {
    return this.view.getUint32(this.advance(4), this.littleEndian);
  }

  private advance(length: number): number {
    return (this.offset += length) - length;
  }
}
