/** Hides the user and the password of a URL in text that a user gave. A password can hold any character, `@` too. */
export function withoutCredentials(text: string): string {
  return text.replace(/:\/\/[^]*@/, '://***@');
}
