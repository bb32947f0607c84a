import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { toArray } from '../../../support/helpers';
import { startScriptedSsh } from '../../../support/servers/ssh-scripted';
import { useFilesystems, useServers } from './open';

const open = useFilesystems();
const scripted = useServers(startScriptedSsh);
afterEach(() => jest.restoreAllMocks());

test.each([
  { ident: 'OpenSSH_9', answerMs: 0, beside: 'small', connections: 1 },
  { ident: 'OpenSSH_9', answerMs: 100, beside: 'small', connections: 2 },
  { ident: 'OpenSSH_9', answerMs: 0, beside: 'large', connections: 2 },
  { ident: 'Other_1', answerMs: 0, beside: 'small', connections: 2 },
])(
  'on $ident that answers in $answerMs ms, a look beside a $beside download makes $connections connections',
  async ({ ident, answerMs, beside, connections }) => {
    let nowMs = 0;
    jest.spyOn(performance, 'now').mockImplementation(() => nowMs);
    const server = await scripted({ ident });
    writeFileSync(join(server.root, 'a'), Buffer.alloc(beside === 'small' ? 10 : 100_000));
    server.quirks.STAT = ({ serve }) => ((nowMs += answerMs), serve());
    const opened = new Promise((resolve) => (server.quirks.OPEN = ({ serve }) => resolve(serve)));
    const filesystem = await open(server);
    const reading = toArray(filesystem.read(await filesystem.stat('a')));
    const serve = await opened;
    await filesystem.stat('a');
    serve();
    await reading;
    expect(server.connectionCount).toBe(connections);
  },
);

test('a directory that comes in one packet is listed whole, over several turns of the event loop', async () => {
  const server = await scripted();
  server.quirks.namesAtOnce = Infinity;
  const names = Array.from({ length: 2001 }, (_, index) => String(index));
  for (const name of names) writeFileSync(join(server.root, name), '');
  const paths = [];
  let listedAtNextTurn;
  for await (const { path } of (await open(server)).list('')) {
    if (paths.push(path) === 1) setImmediate(() => (listedAtNextTurn = paths.length));
  }
  expect(paths.sort()).toEqual(names.sort());
  expect(listedAtNextTurn).toBeLessThan(names.length);
});
