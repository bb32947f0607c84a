import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { contentOf, KiB, verifyFile } from '../support/content';
import { alternate, timed } from '../support/measure';
import { rcloneTimer, startRemote } from '../support/remote-servers';
import { post, startStack } from '../support/stack';
import { ROUND_TRIP_MS } from './emit';
import { QUICK } from './remote';

const [COUNT, SIZE_BYTES] = [2000, 10 * KiB];
const TITLE = 'Poll 2,000 files of 10 KiB from SFTP';

/** Gives the two kinds of side. Each fills the server, times its emptying, and checks what arrived. */
async function startEmptying(bench) {
  const stack = await startStack(bench);
  const { bus, nats } = stack;
  const server = await startRemote('sftp', bench.teardown);
  const timeRclone = await rcloneTimer(bench.workspace);
  const [content] = contentOf(SIZE_BYTES);
  const names = Array.from({ length: COUNT }, (_, index) => `${index}.bin`);
  const emptying = async (move) => {
    for (const name of names) writeFileSync(join(server.root, name), content);
    const sample = await move();
    if (readdirSync(server.root).length > 0) throw new Error('files were left on the server');
    return sample;
  };
  return {
    stack,
    server,
    async polling(settings, options = {}) {
      const poller = await stack.sender('poller', settings, options);
      return async () => {
        const sample = await emptying(() => timed({ client: poller, nats, bus }, () => post(poller, '/')));
        await stack.expectAccepted(COUNT, SIZE_BYTES);
        return sample;
      };
    },
    moving: (remote, flags) => async () => {
      const folder = mkdtempSync(join(bench.workspace.scratch, 'moved-'));
      const sample = await emptying(() => timeRclone('move', remote, folder, ...flags));
      for (const name of names) await verifyFile(join(folder, name), SIZE_BYTES);
      rmSync(folder, { recursive: true });
      return sample;
    },
  };
}

export async function poll(bench) {
  const connections = 4;
  const { server, polling, moving } = await startEmptying(bench);
  const settings = { ...server.settings(), 'source.maxconn': connections, settle: 0 };
  const { theirs, earlier, ...sides } = await alternate(
    bench.runs,
    {
      4: await polling(settings),
      16: await polling({ ...settings, concurrency: 16 }),
      ...(bench.earlier && { earlier: await polling(settings, bench.earlier('poller')) }),
      // It opens a connection for each transfer.
      theirs: moving(server.remote(), [...QUICK, `--transfers=${connections}`]),
    },
    { idles: true },
  );
  for (const [concurrency, ours] of Object.entries(sides)) {
    const name = `${TITLE}, concurrency ${concurrency}`;
    bench.report.ratio({ name, against: 'rclone move', ours, theirs, target: 0.7 });
  }
  bench.report.cost('Poll 1,000 small files', 1000 / COUNT, sides[4], earlier, 0.5);
}

/** Both sides have their default settings. Round trips decide this case, so one run of each is enough. */
export async function distant(bench) {
  const { stack, server, polling, moving } = await startEmptying(bench);
  await (await stack.worker('workers/proxy')).call('delay', server.ports, ROUND_TRIP_MS);
  const sides = {
    ours: await polling(server.settings('127.0.0.2')),
    theirs: moving(server.remote('127.0.0.2'), []),
  };
  const results = await alternate(1, sides, { warmsUp: false });
  bench.report.ratio({ name: `${TITLE}, 20 ms`, against: 'rclone move', ...results, target: 1.5 });
}
