import { mkdirSync, mkdtempSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { contentOf, MiB } from '../support/content';
import { startRemote } from '../support/remote-servers';
import { post, startStack } from '../support/stack';
import { peakOf } from './memory';

const LIMIT_MIB = 400;
const [FILES, SIZE_BYTES] = [[...'abcd'], 2 * MiB];

/** One poll of 100 emitters that all have files. Over SFTP they share one OpenSSH server. */
export async function crowd(bench) {
  const names = Array.from({ length: 100 }, (_, index) => `in${index}`);
  const stack = await startStack(bench, { otherEmitters: names });
  const server = await startRemote('sftp', bench.teardown);
  const folder = mkdtempSync(join(bench.workspace.scratch, 'crowd-'));
  async function fill(root, name) {
    mkdirSync(join(root, name));
    for (const file of FILES) await writeFile(join(root, name, file), contentOf(SIZE_BYTES));
  }
  const sources = {
    async disk(name) {
      await fill(folder, name);
      return { source: `file:///${name}/`, 'source.prefix': folder };
    },
    async bucket(name) {
      await stack.gcs.call(
        'putMany',
        FILES.map((file) => `${name}/${file}`),
        SIZE_BYTES,
      );
      return { ...stack.bucket('source', `gcs://inbox/${name}/`), 'min-age': 0 };
    },
    async SFTP(name) {
      await fill(server.root, name);
      const settings = server.settings();
      return { ...settings, source: `${settings.source.replace(/\/$/, '')}/${name}/` };
    },
  };
  for (const [kind, prepare] of Object.entries(sources)) {
    const actors = {};
    for (const name of names) {
      const settings = { ...(await prepare(name)), 'message-type': 'unrouted', settle: 0 };
      actors[name] = { kind: 'emitter', service: { type: 'file-gateway-emitter', settings } };
    }
    const peak = await peakOf(stack.start('poller', actors), (poller) => post(poller, '/'));
    await stack.expectAccepted(names.length * FILES.length, SIZE_BYTES);
    bench.report.limit(`Peak memory: a poll of 100 busy emitters, ${kind}`, peak, LIMIT_MIB, 'MiB');
  }
}
