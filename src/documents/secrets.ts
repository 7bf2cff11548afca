// Tells a secret by its name and its table's. Every pattern is tested on a name's words, joined by single spaces.
import type { Column, Table } from '../model/table.js';
import { wordsOf } from '../support/words.js';

/** A likely secret is left out. A possible one is indexed, with a warning. */
export type Secrecy = 'likely' | 'possible' | 'none';

/** Goes up when another column is left out than before, which gives a resync to the indexes that leave any out. */
export const secrecyEdition = 1;

const keyKinds =
  'api|app|access|activation|auth|private|priv|secret|encryption|signing|master|licen[cs]e|session|reset|recovery|remember|verification|hmac|stripe|ssh';
const codeKinds =
  'activation|auth|authorization|reset|recovery|backup|scratch|verification|confirmation|security|mfa|2 fa';

/** A secret wherever it stands in a name. */
const secret = new RegExp(
  [
    'passw(or)?d(?!less)|passphrase|passcode|(secret|credential)s?\\b',
    '\\b(pwd|totp|otp|cvv|cvc|ssn|jwt)\\b',
    `\\b(${keyKinds}) ?keys?\\b`,
    `\\b(${codeKinds}) ?(codes?|hash|answer)\\b`,
    '\\b(card|cc|social security) ?(number|num|no)\\b',
  ].join('|'),
);
/** A secret as the noun of a name, as in `api_token` and `token_hash`. In `token_symbol` and `pass_holder` it is none. */
const secretNoun =
  /(token|\b(pass|pw|salt))( ?(hash(ed)?|digest|salt|value|key|code|string|data|enc|encrypted|ciphertext|sha|md|last eight|old|new))*( \d+)?$/;
/** Few secrets are numbers. */
const secretNumber = /\b(ssn|cvv|cvc|otp|passcode|(card|cc|social security) ?(number|num|no))$/;
const hint = /token(?!i[sz])|\b(pass|pw|salt|nonce|pin|credit card|encrypted|session id)\b/;
/** These say something about a secret, and are none. */
const aboutSecret =
  / (type|at|on|by|date|time|timestamp|expires?|expiry|expiration|authenticated|name|status|state|count|length|url|uri|endpoint|algo(rithm)?|method|policy|scopes?|enabled|required|format)$/;
const isFlag = /^(is|has|use|needs?|requires?|enable|show|force) /;
/** A pass for a flight, a salt in a recipe. */
const everydayWord = /\b(boarding|mountain|season|day|bus|ski|sea) (pass|salt)$/;
/** In a table of such a name, a column with a bland name is a secret too. */
const secretTable = /\b(api|apis|keys|tokens?|sessions?|credentials?|secrets?|oauth\w*|authorizations?|resets?)\b/;
const blandName = /^(key|code|hash|session id)$/;

export function secrecyOf(
  table: Pick<Table, 'name' | 'columns'>,
  { name, kind }: Pick<Column, 'name' | 'kind'>,
): Secrecy {
  const words = wordsOf(name).join(' ');
  if (kind === 'integer' || kind === 'decimal')
    return secretNumber.test(words) && !isFlag.test(words) ? 'likely' : 'none';
  const isText = ['string', 'text', 'binary', 'json', 'uuid'].includes(kind);
  if (!isText || aboutSecret.test(words) || everydayWord.test(words)) return 'none';
  if (secret.test(words) || secretNoun.test(words)) return 'likely';
  const isBland = blandName.test(words);
  if (isBland && secretTable.test(wordsOf(table.name).join(' '))) return 'likely';
  const isOfAccount = isBland && table.columns.some((each) => each.name === 'password');
  return isOfAccount || hint.test(words) ? 'possible' : 'none';
}
