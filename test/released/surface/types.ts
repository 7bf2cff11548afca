import { join } from 'node:path';
import ts from 'typescript';

/** These are there for Rowtide's own use, though the declarations show them. */
const unlisted = /^rowtide\.Pipeline\.(config|prototype)|\.(prototype|stack|cause|recordSender|recordConsumer)$/;

/**
 * The exports of both entry points, as a line for each form that each reachable member can have. Only exported types
 * are known by name, so others can be renamed and moved. A member that can be left out has the form `undefined`.
 */
export function typesOf(checkout: string): string[] {
  const entries = { rowtide: join(checkout, 'dist/index.d.ts'), broker: join(checkout, 'dist/broker/index.d.ts') };
  const program = ts.createProgram(Object.values(entries), {
    strict: true,
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2023,
    types: ['node'],
    typeRoots: [join(checkout, 'node_modules/@types')],
  });
  const checker = program.getTypeChecker();
  const lines = new Set<string>();
  const roots: [path: string, type: ts.Type][] = [];
  const exported = new Map<ts.Type, string>();

  for (const [entry, file] of Object.entries(entries)) {
    for (const alias of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)!)!)) {
      const symbol = alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias;
      const path = `${entry}.${alias.name}`;
      const isTypeOnly = alias.declarations?.some(ts.isTypeOnlyImportOrExportDeclaration);
      if (symbol.flags & ts.SymbolFlags.Value && !isTypeOnly)
        roots.push([`value ${path}`, checker.getTypeOfSymbol(symbol)]);
      if (!(symbol.flags & ts.SymbolFlags.Type)) continue;
      const type = checker.getDeclaredTypeOfSymbol(symbol);
      roots.push([path, type]);
      if (!type.isUnion()) exported.set(type, path);
    }
  }

  const isForeign = (symbol: ts.Symbol | undefined) =>
    symbol?.declarations?.some((node) => node.getSourceFile().fileName.includes('/node_modules/')) ?? false;
  const isHidden = ({ name, valueDeclaration: node }: ts.Symbol) =>
    /^(#|__)/.test(name) ||
    (node && ts.getCombinedModifierFlags(node) & ts.ModifierFlags.NonPublicAccessibilityModifier);

  function visit(path: string, type: ts.Type, passed: ts.Type[]) {
    if (unlisted.test(path) || passed.includes(type)) return;
    const inside = (step: string, inner: ts.Type) => visit(path + step, inner, [...passed, type]);
    const name = passed.length > 0 ? exported.get(type) : undefined;
    if (name !== undefined) return void lines.add(`${path}: ${name}`);
    if (type.isUnion()) return type.types.forEach((each) => inside('', each));
    if (!(type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection))) {
      return void lines.add(`${path}: ${checker.typeToString(type)}`);
    }
    const symbol = type.getSymbol();
    if (type.aliasSymbol?.name === 'Logger' && isForeign(type.aliasSymbol)) return void lines.add(`${path}: Logger`);
    if (
      checker.isTupleType(type) ||
      (isForeign(symbol) && symbol!.flags & (ts.SymbolFlags.Interface | ts.SymbolFlags.Class))
    ) {
      const parts = /Buffer|Uint8Array/.test(symbol?.name ?? '')
        ? []
        : checker.getTypeArguments(type as ts.TypeReference);
      if (parts.length === 0) lines.add(`${path}: ${symbol?.name}`);
      return parts.forEach((part, at) => inside(`<${symbol?.name ?? at}>`, part));
    }

    for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      const { declaration } = signature;
      if (declaration && ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.Private) continue;
      signature.parameters.forEach((parameter, at) => inside(`(${at})`, checker.getTypeOfSymbol(parameter)));
      inside('()', signature.getReturnType());
    }
    for (const { type: value } of checker.getIndexInfosOfType(type)) inside('.*', value);
    for (const member of type.getProperties()) {
      const isInherited = isForeign(member) && !(member.flags & ts.SymbolFlags.Transient);
      if (!isHidden(member) && !isInherited) inside(`.${member.name}`, checker.getTypeOfSymbol(member));
    }
  }

  for (const [path, type] of roots) visit(path, type, []);
  return [...lines].sort();
}

/** Parameters, and members of options, that a released program does not pass and now would have to. */
export function newlyNeeded(released: string[], current: string[]): string[] {
  const pathOf = (line: string) => line.slice(0, line.indexOf(': '));
  const isKnown = (path: string) =>
    released.some((line) => line.startsWith(path) && /^[:.(<]/.test(line.slice(path.length)));
  const inputs = current.map(pathOf).filter((path) => /\(\d\)|Options\.|PipelineInput\./.test(path));
  const firstUnknownPart = (path: string) =>
    [...path.matchAll(/(?=[.(<])|$/g)].map(({ index }) => path.slice(0, index)).find((part) => !isKnown(part));
  const added = new Set(inputs.flatMap((path) => firstUnknownPart(path) ?? []));
  return [...added].filter(
    (path) =>
      /\(\d\)|(Options|PipelineInput)\./.test(path) && !current.includes(`${path}: undefined`) && !isNewCall(path),
  );

  function isNewCall(path: string) {
    return /\(\d\)$/.test(path) && !isKnown(`${path.slice(0, -3)}()`);
  }
}
