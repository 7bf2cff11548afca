import { writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { pipelineJsonSchema } from './pipeline-schema.js';

const filepath = fileURLToPath(new URL('../pipeline.schema.json', import.meta.url));
const text = await format(JSON.stringify(pipelineJsonSchema()), { ...(await resolveConfig(filepath)), filepath });
await writeFile(filepath, text);
