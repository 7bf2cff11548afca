// The table of docs/architecture.md: each folder of src, and the folders that it may import.
const mayImport = {
  support: [],
  broker: [],
  mysql: [],
  search: [],
  capture: ['mysql', 'broker'],
  documents: ['mysql'],
  indexer: ['broker', 'documents', 'search'],
  pipeline: ['broker', 'mysql', 'search', 'capture', 'documents', 'indexer'],
  admin: ['pipeline', 'broker'],
  cli: ['pipeline', 'broker', 'admin'],
};

module.exports = {
  forbidden: [
    ...Object.entries(mayImport).map(([folder, allowed]) => ({
      name: `layer-${folder}`,
      severity: 'error',
      from: { path: `^src/${folder}/` },
      to: { path: '^src/', pathNot: `^src/(${[folder, 'support', ...allowed].join('|')})/` },
    })),
    {
      name: 'unlisted-folder',
      severity: 'error',
      from: { path: '^src/[^/]+/', pathNot: `^src/(${Object.keys(mayImport).join('|')})/` },
      to: {},
    },
    { name: 'no-cycles', severity: 'error', from: {}, to: { circular: true } },
    { name: 'no-development-packages', severity: 'error', from: {}, to: { dependencyTypes: ['npm-dev'] } },
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    tsPreCompilationDeps: true,
    tsConfig: { fileName: 'tsconfig.json' },
  },
};
