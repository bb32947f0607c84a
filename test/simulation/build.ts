import { build } from 'esbuild';
import { join } from 'node:path';
import { packageRoot } from '../../infra/package-root';
import { patching } from '../chaos/broken-builds';

/** Bundles the simulator with the gateway, and returns its path. `patches` take a delivery rule out. */
export async function buildSimulator(name: string, patches: string[][] = []) {
  const root = packageRoot();
  const outfile = join(root, 'node_modules/.cache/simulation', `${name}-${process.pid}.cjs`);
  await build({
    entryPoints: [join(root, 'test/simulation/batch.ts')],
    outfile,
    bundle: true,
    platform: 'node',
    packages: 'external',
    supported: { 'dynamic-import': false },
    logLevel: 'silent',
    plugins: [patching(patches)],
  });
  return outfile;
}
