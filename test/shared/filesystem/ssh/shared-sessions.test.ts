import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startScriptedSsh } from '../../../support/servers/ssh-scripted';
import { useFilesystems, useServers } from './open';

const open = useFilesystems();
const scripted = useServers(startScriptedSsh);

test('operations that come before the first log-in still spread over maxconn connections', async () => {
  const server = await scripted();
  const held = [];
  server.quirks.STAT = ({ serve }) => held.push(serve) === 3 && held.forEach((answer) => answer());
  writeFileSync(join(server.root, 'a'), '');
  const filesystem = await open(server, { maxconn: 3 });
  await Promise.all([1, 2, 3].map(() => filesystem.stat('a')));
  expect(server.connectionCount).toBe(3);
});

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
