export interface Address {
  host: string;
  port: number;
}

export const endpointPattern = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i;

export function addressOf(endpoint: string): Address {
  const [, bracketed, plain = '', port] = endpointPattern.exec(endpoint) ?? [];
  return { host: bracketed ?? plain, port: Number(port) };
}
