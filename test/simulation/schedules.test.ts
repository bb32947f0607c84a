import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { RELEASES, simulate } from './simulate';
import { loadSnapshots } from './snapshots';

test('a thousand schedules break no rule', async () => {
  const { count, faults, failures } = await simulate({ seed: 1, runs: 1000 });
  expect(
    failures.flatMap(({ seed, findings }) => findings.map(({ text }) => `seed ${seed}: ${text}`)),
  ).toEqual([]);
  expect([count, faults > count]).toEqual([1000, true]);
}, 180_000);

test('the checker imports nothing but itself', () => {
  const folder = join(__dirname, 'checker');
  const imports = readdirSync(folder).flatMap((name) => [
    ...readFileSync(join(folder, name), 'utf8').matchAll(/from '(.*)'/g),
  ]);
  expect(imports.length).toBeGreaterThan(0);
  expect(imports.map(([, path]) => path).filter((path) => !/^\.\/[\w-]+$/.test(path))).toEqual([]);
});

test('the schedules begin from every status that an older release has stored', () => {
  const kinds = loadSnapshots(RELEASES).flatMap((snapshot) =>
    snapshot().holds.map((kind) => kind.split(',')[0]),
  );
  const each = (record, ...statuses) => statuses.map((status) => `${record}: ${status}`);
  expect([...new Set(kinds)].sort()).toEqual([
    ...each('claim in a receipt', 'accepted', 'sending', 'unconfirmed'),
    ...each('claim on a download', 'accepted', 'sending'),
    ...each('claim on an object', 'accepted', 'sending', 'unconfirmed'),
    ...each('download', 'begun', 'held', 'whole'),
    ...each('newest', 'appeared', 'intended'),
    ...each('once', 'appeared', 'done', 'intended', 'takeover', 'withdrawn'),
  ]);
});
