import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { runChecks } from '../../../shared/app/check/run-checks';
import { consumerActor, emitterActor, fileMessage, folderAt, startRig, type Rig } from '../../support/rig';

let rig: Rig;
beforeAll(async () => (rig = await startRig()));
afterAll(() => rig.stop());

/** The findings that are not `ok`, apart from the bus, which is not tried. */
async function check(actors) {
  const path = await rig.configPath(actors);
  const { checks } = await runChecks(() => path, new AbortController().signal, { triesBus: false });
  return checks
    .filter(({ status, subject }) => status !== 'ok' && subject !== 'bus')
    .map(({ status, subject, message, fix }) =>
      `${status} ${subject}: ${message}. ${fix}`.replaceAll(/actors\.|service\.settings\./g, ''),
    );
}
const lines = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern));
const writer = (settings) =>
  consumerActor({ ...rig.outbox.settings('target'), once: true, duplicates: 'hold', ...settings });

test('names the keys that are not read, and two emitters that match one file', async () => {
  const all = { ...emitterActor(rig.inbox.settings('source', '*.xml')), roles: ['a'], active: 'a-value' };
  expect(await check({ all, b: emitterActor(rig.inbox.settings('source', 'B_*.xml')) })).toEqual(
    lines(
      /^warning config: .* both match B_name.xml/,
      /^warning unknown keys: the gateway does not read all.active\. /,
      /^skipped other keys: .*all.roles/,
    ),
  );
});

test('warns of once without duplicates, and of content that an emitter encrypts', async () => {
  const state = rig.bucketSettings('state', 'gcs://state/unused/');
  const { generateKey } = await import('openpgp');
  const { publicKey } = await generateKey({ userIDs: [{ name: 'bank' }] });
  const actors = {
    secret: emitterActor({ ...rig.inbox.settings('source', '*.a'), 'encrypt.public-key': publicKey }),
    plain: emitterActor({ ...rig.inbox.settings('source', '*.b'), 'message-type': 'b', compress: 'gzip' }),
    unguarded: writer({ ...state, duplicates: 'write' }),
    any: writer(state),
    choosy: writer({ ...state, 'message-types': ['b'] }),
  };
  expect(await check(actors)).toEqual(
    lines(
      /^warning unguarded.duplicates: .*Set duplicates: hold/,
      /^warning any.duplicates: content cannot be compared for the files of secret,/,
    ),
  );
});

describe.each(['disk', 'bucket'])('a state in a %s', (kind) => {
  const disk = () => folderAt(join(rig.directory, 'state'));
  const stateAt = (path) =>
    kind === 'disk' ? disk().settings('state', path) : rig.bucketSettings('state', `gcs://state/${path}`);

  test("shows a renamed actor's records once, until state-name owns them", async () => {
    const state = stateAt('shared/');
    await rig.emit(fileMessage({ filename: kind }, 'text'));
    await (await rig.destinations({ ...state, once: true })).drain();
    expect(await check({ renamed: writer(state), other: writer(state) })).toEqual(
      lines(/^warning renamed.state: .* holds records of "out", which no actor .* state-name/),
    );
    expect(await check({ renamed: writer({ ...state, 'state-name': 'out' }) })).toEqual([]);
  });

  test('must exist under require-state', async () => {
    const folder = `${kind}-mount`;
    const required = (path) => ({ 'pay/out': writer({ ...stateAt(path), 'require-state': true }) });
    expect(await check(required(folder))).toEqual(
      lines(/^failed pay.out.state: .* does not exist, and require-state/),
    );
    expect(readdirSync(disk().path)).not.toContain(folder);
    if (kind === 'disk') disk().write(`${folder}/pay%2Fout/clock`);
    else await rig.gcs.put('state', `${folder}/pay%2Fout/clock`, '');
    expect(await check(required(folder))).toEqual([]);
  });
});

test("an empty bucket's root is a state that exists", async () => {
  expect(
    await check({ out: writer({ ...rig.bucketSettings('state', 'gcs://outbox/'), 'require-state': true }) }),
  ).toEqual([]);
});

test("shows a renamed emitter's claims on a bucket's objects", async () => {
  const source = { ...rig.bucketSettings('source', 'gcs://inbox/kept/'), 'post-action': 'keep' };
  await rig.gcs.put('inbox', 'kept/a', 'text');
  await (await rig.sources(source)).poll();
  expect(await check({ renamed: emitterActor(source) })).toEqual(
    lines(/^warning renamed.source: .*with claims of "in", .* state-name/),
  );
  expect(await check({ renamed: emitterActor({ ...source, 'state-name': 'in' }) })).toEqual([]);
});

test('with receipts in state, a bucket source needs no right to update, in check or in a poll', async () => {
  const source = { ...rig.bucketSettings('source', 'gcs://inbox/new/'), confirm: 'delivered' };
  const withState = { ...source, ...rig.bucketSettings('state', 'gcs://state/receipts/') };
  await rig.gcs.put('inbox', 'new/a', 'text');
  rig.gcs.configure('inbox', { denied: ['storage.objects.update'] });
  expect(await check({ in: emitterActor(source) })).toEqual(lines(/^failed in.source: .*objects.update/));
  expect(await check({ in: emitterActor(withState) })).toEqual([]);
  expect(await (await rig.sources(withState)).poll()).toMatchObject({ sent: 1, errors: [] });
});
