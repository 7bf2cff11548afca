const tokenKey = 'rowtide-token';
const readTimeoutMs = 10_000;

export class TokenRefusedError extends Error {}

/** Kept for this tab and this origin alone. */
export function setToken(token: string): void {
  sessionStorage.setItem(tokenKey, token);
}

export function hasToken(): boolean {
  return sessionStorage.getItem(tokenKey) !== null;
}

export function get<Result>(route: string, query: Record<string, string | undefined> = {}): Promise<Result> {
  const given = Object.entries(query).filter((entry): entry is [string, string] => entry[1] !== undefined);
  return ask(`${route}?${new URLSearchParams(given)}`, { signal: AbortSignal.timeout(readTimeoutMs) });
}

export function post<Result>(route: string, body: object): Promise<Result> {
  return ask(route, { method: 'POST', body: JSON.stringify(body), headers: { 'content-type': 'application/json' } });
}

/** Paths are relative, so that the page also works under a proxy's prefix. */
async function ask<Result>(route: string, init: RequestInit): Promise<Result> {
  const headers = new Headers(init.headers);
  const token = sessionStorage.getItem(tokenKey);
  // No token has other characters, and a header cannot hold them.
  if (token !== null && /^[!-~]+$/.test(token)) headers.set('authorization', `Bearer ${token}`);
  const response = await fetch(`api/${route}`, { ...init, headers }).catch(() => undefined);
  if (!response) throw new Error('Rowtide does not answer.');
  if (response.status === 401) throw new TokenRefusedError('That is not the token.');
  if (response.ok) return (await response.json()) as Result;
  const { error } = (await response.json().catch(() => ({}))) as { error?: string };
  throw new Error(error ?? `The server answered ${response.status}.`);
}
