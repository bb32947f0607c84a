import { build } from 'esbuild';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { bundleFunction, NODE_BUNDLE } from './bundle-function';
import { configSchema } from './config-schema';
import { workerEntries } from './workers';

const FUNCTIONS = ['emitter', 'consumer', 'poller', 'clearing'];

/** What runs from the installed package, with its dependencies at hand. */
const PACKAGE_ENTRIES = {
  cli: 'cli/index.ts',
  nrpc: 'shared/nrpc/index.ts',
  serverless: 'infra/serverless/index.ts',
};

export async function buildAll(root: string): Promise<void> {
  const outDir = join(root, 'dist');
  await rm(outDir, { recursive: true, force: true });
  await Promise.all([
    ...FUNCTIONS.map((name) => bundleFunction(root, outDir, name)),
    ...Object.entries(PACKAGE_ENTRIES).map(([name, entry]) =>
      build({
        ...NODE_BUNDLE,
        absWorkingDir: root,
        packages: 'external',
        entryPoints: { index: entry, ...(name === 'cli' && workerEntries(root)) },
        outdir: join(outDir, name),
      }),
    ),
  ]);
  await writeFile(join(outDir, 'config.schema.json'), JSON.stringify(configSchema()));
}
