import type { Column, Table } from '../model/table.js';
import { wordsOf } from '../support/words.js';

/** Tested on a column's words, joined by single spaces. */
const secret = new RegExp(
  [
    'passw(or)?d|passphrase|secret|token|credential',
    '\\b(pass|pwd|pw|salt|otp|totp|cvv|cvc|ssn|nonce)\\b',
    '\\b(api|access|activation|auth|private|encryption|signing|licen[cs]e|session|reset|recovery|remember|verification) ?key\\b',
    '\\b(activation|auth|reset|recovery|backup|verification|confirmation|security) ?(codes?|hash|answer)\\b',
    '\\b(card|cc) (number|num|no)\\b',
  ].join('|'),
);
/** These say something about a secret, and are none. */
const aboutSecret =
  / (type|at|date|time|timestamp|expires?|expiry|expiration|authenticated|name|status|count|length|url|algo(rithm)?)$/;
/** In a table of such a name, or one of accounts, a column with a bland name is a secret too. */
const secretTable = /\b(api|apis|keys|tokens?|sessions?|credentials?|secrets?|oauth\w*)\b/;
const blandName = /^(key|code|hash|session id)$/;

/** By its name and its table's. A miss costs more than a false alarm, which one line of the file undoes. */
export function looksSecret(
  table: Pick<Table, 'name' | 'columns'>,
  { name, kind }: Pick<Column, 'name' | 'kind'>,
): boolean {
  if (!['string', 'text', 'binary', 'json', 'uuid'].includes(kind)) return false;
  const words = wordsOf(name).join(' ');
  const isInSecretTable =
    secretTable.test(wordsOf(table.name).join(' ')) || table.columns.some((each) => each.name === 'password');
  return (secret.test(words) && !aboutSecret.test(words)) || (isInSecretTable && blandName.test(words));
}
