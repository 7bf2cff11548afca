const quoted = String.raw`'(?:[^'\\]|\\[^])*'|"(?:[^"\\]|\\[^])*"|\x60[^\x60]*\x60`;
// A comment that opens with /*! or /*M! is code to the server.
const comment = String.raw`(?:--(?=\s|$)|#).*|/\*(?!M?!)[^]*?\*/`;
const delimiterCommand = String.raw`^[ \t]*delimiter[ \t]+(?<next>\S+).*`;

function tokensFor(delimiter: string): RegExp {
  const end = delimiter.replace(/[^\w]/g, '\\$&');
  return new RegExp(`${quoted}|(?<comment>${comment})|${delimiterCommand}|(?<end>${end})`, 'gim');
}

/** Splits a script into statements as the command-line client does: it obeys DELIMITER and drops comments. */
export function splitStatements(script: string): string[] {
  const statements: string[] = [];
  let tokens = tokensFor(';');
  let statement = '';
  let offset = 0;

  for (let token = tokens.exec(script); token !== null; token = tokens.exec(script)) {
    statement += script.slice(offset, token.index);
    offset = tokens.lastIndex;
    const { comment, next, end } = token.groups ?? {};
    if (end !== undefined) {
      statements.push(statement);
      statement = '';
    } else if (next !== undefined && statement.trim() === '') {
      tokens = tokensFor(next);
    } else if (next !== undefined) {
      // Inside a statement the word is only a name, and the rest of its line is still to be read.
      offset = token.index + token[0].search(/\S/) + 1;
      statement += script.slice(token.index, offset);
    } else {
      statement += comment === undefined ? token[0] : ' ';
    }
    tokens.lastIndex = offset;
  }
  statements.push(statement + script.slice(offset));
  return statements.map((text) => text.trim()).filter((text) => text !== '');
}
