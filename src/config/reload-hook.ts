// A module hook. Node keeps a module for ever under its URL, so an edited one is loaded under a new query. This
// hands that query on to the project's files that the module imports.
interface Resolved {
  url: string;
}

export const reloadQuery = '?rowtide=';

export function resolve<Context extends { parentURL?: string | undefined }>(
  specifier: string,
  context: Context,
  next: (specifier: string, context: Context) => Resolved | Promise<Resolved>,
): Resolved | Promise<Resolved> {
  const [, digest] = context.parentURL?.split(reloadQuery) ?? [];
  const renewed = (resolved: Resolved): Resolved =>
    digest !== undefined && /^file:[^?#]*$/.test(resolved.url) && !resolved.url.includes('/node_modules/')
      ? { ...resolved, url: resolved.url + reloadQuery + digest }
      : resolved;
  const resolved = next(specifier, context);
  return resolved instanceof Promise ? resolved.then(renewed) : renewed(resolved);
}
