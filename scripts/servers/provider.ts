import { localProvider } from './local/index.js';
import type { Provider } from './types.js';

export function chooseProvider(): Promise<Provider> {
  return Promise.resolve(localProvider());
}
