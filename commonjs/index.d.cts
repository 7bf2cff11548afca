// eslint-disable-next-line @typescript-eslint/ban-ts-comment
// @ts-ignore Node can require an ES module, which TypeScript does not know under `module: node16`.
export * from '../dist/index.js';
