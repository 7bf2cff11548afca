import { RowtideError } from '../support/errors.js';
import { SinkError } from './client.js';
import type { Send } from './indexes.js';

export async function checkIngestPipeline(
  send: Send,
  index: { ingestPipeline?: string; at(key: string): string },
): Promise<void> {
  if (index.ingestPipeline === undefined) return;
  try {
    await send({ method: 'GET', path: `/_ingest/pipeline/${encodeURIComponent(index.ingestPipeline)}` });
  } catch (error) {
    // Asking takes a cluster privilege that writing does not.
    if (error instanceof SinkError && error.status === 403) return;
    if (!(error instanceof SinkError) || error.status !== 404) throw error;
    throw new RowtideError(
      `The sink has no ingest pipeline ${index.ingestPipeline}.`,
      `Create it, or correct ${index.at('pipeline')}`,
    );
  }
}
