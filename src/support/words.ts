/** The words of a table's or a column's name: `userAPIKey2` and `user_api_key_2` both give user, api, key, 2. */
export function wordsOf(name: string): string[] {
  return (name.match(/\p{Lu}+(?!\p{Ll})|\p{Lu}?[^\p{Lu}\d\p{P}\p{S}\s]+|\d+/gu) ?? []).map((word) =>
    word.toLowerCase(),
  );
}

/** Equal for the singular and the regular English plural. They are for comparing, and need not be real words. */
export function singularWordsOf(name: string): string[] {
  return wordsOf(name).map((word) =>
    word
      .replace(/(?<=..)(ies|ie)$/, 'y')
      .replace(/(?<=ss|us|x|ch|sh)es?$/, '')
      .replace(/(?<=..[^su])s$/, ''),
  );
}
