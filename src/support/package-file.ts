import { fileURLToPath } from 'node:url';

/** A file of the installed package. This module lies two folders deep in the source and in the build alike. */
export function packageFile(path: string): URL {
  return new URL(`../../${path}`, import.meta.url);
}

/** Where a page of the manual is on this machine, for a message that points to it. */
export function manualPage(name: string): string {
  return fileURLToPath(packageFile(`docs/${name}.md`));
}
