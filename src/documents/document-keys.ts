import type { Row } from '../mysql/values/row.js';
import { placesOf, type View } from './view.js';
import { appended } from '../support/appended.js';
import type { DocumentKey, FeedSpec } from '../capture/capture-spec.js';

/** Goes between the rows of a view's table and the keys of their documents. */
export class DocumentKeys<V extends View = View> {
  /** Of the id's columns, and of the routing column after them. */
  readonly keyPlaces: number[];
  private readonly idPlaces: number[];
  private readonly routingPlace: number | undefined;
  private readonly prefix: string[];

  constructor(
    readonly view: V,
    ids: FeedSpec['ids'],
  ) {
    const { table, id, routing } = view;
    this.keyPlaces = placesOf(table, routing === undefined ? id : [...id, routing]);
    this.idPlaces = this.keyPlaces.slice(0, id.length);
    this.routingPlace = this.keyPlaces[id.length];
    this.prefix = ids === 'qualified' ? [table.database, table.name] : [];
  }

  get isComposite(): boolean {
    return this.prefix.length + this.idPlaces.length > 1;
  }

  /** @returns undefined where the row image lacks a part */
  keyOf({ text }: Pick<Row, 'text'>): DocumentKey | undefined {
    let key: (string | null)[] = this.prefix.slice();
    for (const place of this.idPlaces) {
      const part = text[place];
      if (part === undefined) return undefined;
      key = appended(key, part);
    }
    if (this.routingPlace === undefined) return { key, routing: undefined };
    const routing = text[this.routingPlace];
    return routing === undefined ? undefined : { key, routing: routing || undefined };
  }

  /** The values of the id's columns, if the document is one of this table's. */
  idValuesOf({ key }: DocumentKey): (string | null)[] | undefined {
    const fits = key.length === this.prefix.length + this.idPlaces.length;
    return fits && this.prefix.every((part, at) => part === key[at]) ? key.slice(this.prefix.length) : undefined;
  }
}
