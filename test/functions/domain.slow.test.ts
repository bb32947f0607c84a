import { build } from 'esbuild';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { packageRoot } from '../../infra/package-root';
import { NODE_BUNDLE } from '../../scripts/build/bundle-function';
import { startRig } from '../support/rig';

const FAULTY_FUNCTION = `
import { http } from '@google-cloud/functions-framework';
import { httpFunction } from './functions/common/http';
http('faulty', httpFunction(async ({ path }) => {
  await new Promise((resolve) => setTimeout(() => {
    if (path === '/throw') throw new Error('a fault in a callback');
    resolve();
  }));
  if (path === '/reject') throw new Error('a fault in the handler');
  return { status: 200, body: { isInDomain: Boolean(process.domain) } };
}));
`;

test("work runs outside the framework's domain, and an error that a callback throws is still logged", async () => {
  const rig = await startRig();
  try {
    const source = join(rig.directory, 'faulty.cjs');
    symlinkSync(join(packageRoot(), 'node_modules'), join(rig.directory, 'node_modules'));
    const stdin = { contents: FAULTY_FUNCTION, resolveDir: packageRoot() };
    await build({ ...NODE_BUNDLE, packages: 'external', stdin, outfile: source });
    const running = await rig.startFunction('faulty', { configPath: await rig.configPath({}), source });
    const post = (path) => fetch(running.url + path, { method: 'POST' });

    expect((await post('/reject')).status).toBe(503);
    expect(await (await post('/')).json()).toEqual({ isInDomain: false });

    const reply = await post('/throw').catch(() => undefined);
    expect(reply?.ok).not.toBe(true);
    await running.exited;
    expect(running.logs.map(({ message }) => message)).toContain('Error: a fault in a callback');
  } finally {
    await rig.stop();
  }
});
