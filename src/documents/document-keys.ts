import type { DocumentKey, IdScheme } from '../model/id.js';
import { ordinalsOf } from '../model/table.js';
import type { Row } from '../mysql/values/row.js';
import { appended } from '../support/appended.js';
import type { View } from './view.js';

/** Goes between the rows of a view's table and the keys of their documents. */
export class DocumentKeys<V extends View = View> {
  /** Of the id's columns, and of the routing column after them. */
  readonly keyOrdinals: number[];
  private readonly idOrdinals: number[];
  private readonly routingOrdinal: number | undefined;
  private readonly prefix: string[];

  constructor(
    readonly view: V,
    ids: IdScheme,
  ) {
    const { table, id, routing } = view;
    this.keyOrdinals = ordinalsOf(table, routing === undefined ? id : [...id, routing]);
    this.idOrdinals = this.keyOrdinals.slice(0, id.length);
    this.routingOrdinal = this.keyOrdinals[id.length];
    this.prefix = ids === 'qualified' ? [table.database, table.name] : [];
  }

  get isComposite(): boolean {
    return this.prefix.length + this.idOrdinals.length > 1;
  }

  /** @returns undefined where the row image lacks a part */
  keyOf({ text }: Pick<Row, 'text'>): DocumentKey | undefined {
    let key: (string | null)[] = this.prefix.slice();
    for (const ordinal of this.idOrdinals) {
      const part = text[ordinal];
      if (part === undefined) return undefined;
      key = appended(key, part);
    }
    if (this.routingOrdinal === undefined) return { key, routing: undefined };
    const routing = text[this.routingOrdinal];
    return routing === undefined ? undefined : { key, routing: routing || undefined };
  }

  /** The values of the id's columns, if the document is one of this table's. */
  idValuesOf({ key }: DocumentKey): (string | null)[] | undefined {
    const fits = key.length === this.prefix.length + this.idOrdinals.length;
    return fits && this.prefix.every((part, at) => part === key[at]) ? key.slice(this.prefix.length) : undefined;
  }
}
