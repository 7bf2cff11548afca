import type { Context } from 'hono';
import { HTTPException } from 'hono/http-exception';
import type { z } from 'zod';

const maxBodyBytes = 16 << 10;

export function queryOf<T>(c: Context, schema: z.ZodType<T>): T {
  return checked(c.req.query(), schema);
}

/** No body counts as an empty object. */
export async function bodyOf<T>(c: Context, schema: z.ZodType<T>): Promise<T> {
  // No form can have this type, and no script of another site can send it without the server's consent.
  if (!/^application\/json\s*(;|$)/i.test(c.req.header('content-type') ?? '')) {
    throw new HTTPException(415, { message: 'Send JSON, with the header Content-Type: application/json' });
  }
  const text = await textOf(c);
  return checked(text === '' ? {} : parsed(text), schema);
}

async function textOf({ req }: Context): Promise<string> {
  const tooLarge = new HTTPException(413, { message: `A request's body can have ${maxBodyBytes} bytes at most.` });
  if (Number(req.header('content-length')) > maxBodyBytes) throw tooLarge;
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  try {
    // Cancelling would cut the connection before the answer.
    for await (const chunk of req.raw.body?.values({ preventCancel: true }) ?? []) {
      chunks.push(chunk as Uint8Array);
      bytes += (chunk as Uint8Array).length;
      if (bytes > maxBodyBytes) break;
    }
  } catch {
    throw new HTTPException(400, { message: 'The body was cut short.' });
  }
  if (bytes > maxBodyBytes) throw tooLarge;
  return Buffer.concat(chunks).toString();
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new HTTPException(400, { message: 'The body is not JSON.' });
  }
}

function checked<T>(given: unknown, schema: z.ZodType<T>): T {
  const result = schema.safeParse(given);
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) => [...path, message].join(': '));
  throw new HTTPException(400, { message: problems.join('; ') });
}
