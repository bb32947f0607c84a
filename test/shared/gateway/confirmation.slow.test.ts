import { renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { eventually } from '../../support/helpers';
import { folderAt, startRig, type Rig } from '../../support/rig';

let rig: Rig;
beforeEach(async () => (rig = await startRig()));
afterEach(() => rig.stop());

const logged = (name) => rig.logs.filter(({ event }) => event === name);
const drain = async (settings = {}) => (await rig.destinations(settings)).drain();
const state = () => folderAt(join(rig.directory, 'state'));
/** Ends the wait for DONE as soon as the bus has the file. */
const impatient = () => {
  const stop = new AbortController();
  rig.bus.once('accepted', () => stop.abort());
  return { stop: stop.signal };
};

const SOURCES = {
  disk: () => ({
    settings: { ...rig.inbox.settings('source'), ...state().settings('state') },
    put: (name) => rig.inbox.write(name, 'text'),
    names: rig.inbox.names,
  }),
  bucket: () => ({
    settings: rig.bucketSettings('source', 'gcs://inbox/'),
    put: (name) => rig.gcs.put('inbox', name, 'text'),
    names: () => rig.gcs.list('inbox').map(({ name }) => name),
  }),
};

test('without the setting, a file is logged as sent only after its post-action', async () => {
  const source = SOURCES.bucket();
  await source.put('a');
  const loggedAtDelete = [];
  rig.gcs.onCall(
    ({ operation }) => void (operation === 'delete' && loggedAtDelete.push(logged('file-sent'))),
  );
  await (await rig.sources(source.settings)).poll();
  expect([loggedAtDelete, logged('file-sent').length]).toEqual([[[]], 1]);
});

describe.each(Object.keys(SOURCES))('confirm: delivered on a %s', (kind) => {
  let source;
  beforeEach(async () => await (source = SOURCES[kind]()).put('a'));
  const poll = async (settings = {}, extra = {}) =>
    (await rig.sources({ ...source.settings, confirm: 'delivered', ...settings })).poll(extra);

  test('a file that is delivered within seconds leaves in the same poll', async () => {
    const stop = new AbortController();
    const drained = (await rig.destinations()).drain({ stop: stop.signal }, { forever: true });
    await eventually(() => expect(rig.bus.isOnline('out')).toBe(true));
    expect(await poll().finally(() => stop.abort())).toMatchObject({
      sent: 1,
      delivered: 1,
      unconfirmed: 0,
      errors: [],
    });
    await drained;
    expect([source.names(), state().records()]).toEqual([[], []]);
    expect(logged('file-delivered')).toMatchObject([{ file: 'a', durationMs: expect.any(Number) }]);
  });

  test.each([
    ['delete', []],
    ['rename sent/{{ .Base }}', ['sent/a']],
    ['keep', ['a']],
  ])(
    'it stays, is never resent, and another instance applies %s once it is delivered',
    async (action, left) => {
      const settings = { 'post-action': action };
      expect(await poll(settings, impatient())).toMatchObject({ sent: 1, unconfirmed: 1, errors: [] });
      expect(await poll(settings)).toMatchObject({ sent: 0, skipped: 0, unconfirmed: 1, errors: [] });
      expect(source.names()).toEqual(['a']);
      await drain();
      expect(await poll(settings)).toMatchObject({ delivered: 1, unconfirmed: 0 });
      expect(await poll(settings)).toMatchObject({ delivered: 0, unconfirmed: 0 });
      expect([source.names(), await rig.acceptedNames(), logged('file-delivered').length]).toEqual([
        left,
        ['a'],
        1,
      ]);
      expect(state().records()).toHaveLength(action === 'keep' && kind === 'disk' ? 2 : 0);
    },
  );

  test("an ERROR is logged once with the consumer's message, and a replay lets the file go", async () => {
    await poll({}, impatient());
    await drain({ 'max-size': 1 });
    for (const summary of [await poll(), await poll()]) {
      expect(summary).toMatchObject({ unconfirmed: 1, errors: [{ file: 'a', temporary: false }] });
    }
    expect(logged('delivery-failed')).toMatchObject([
      { severity: 'ERROR', message: expect.stringContaining('max-size') },
    ]);
    expect(source.names()).toEqual(['a']);
    rig.bus.replay(rig.bus.processes()[0].id);
    await drain();
    expect(await poll()).toMatchObject({ delivered: 1, errors: [] });
    expect([source.names(), await rig.acceptedNames()]).toEqual([[], ['a']]);
  });

  test.each([
    ['file', /consumer is offline/],
    ['unrouted', /no active pipeline/],
  ])('an overdue message of type %s is logged once with its likely cause', async (type, cause) => {
    await poll({ 'message-type': type }, impatient());
    for (let pass = 0; pass < 2; pass++)
      expect((await poll({ 'confirm-timeout': '1ms' })).errors).toHaveLength(1);
    expect(logged('delivery-overdue')).toMatchObject([
      { severity: 'ERROR', message: expect.stringMatching(cause) },
    ]);
    expect(source.names()).toEqual(['a']);
  });

  test('a bus that is down is not blamed on the pipeline', async () => {
    await poll({}, impatient());
    await rig.bus.stop();
    expect((await poll({ 'confirm-timeout': '1ms' })).errors).toMatchObject([{ temporary: true }]);
    expect([logged('delivery-overdue'), source.names()]).toEqual([[], ['a']]);
  });

  test('many unconfirmed files cost a poll few questions, and all go once they are delivered', async () => {
    for (let number = 1; number < 250; number++) await source.put(`f${number}`);
    expect(await poll()).toMatchObject({ sent: 250, unconfirmed: 250 });
    const before = rig.bus.counters.getEnvelopeState;
    expect(await poll()).toMatchObject({ sent: 0, unconfirmed: 250 });
    expect(rig.bus.counters.getEnvelopeState - before).toBe(150);
    await drain();
    expect(await poll()).toMatchObject({ delivered: 250, unconfirmed: 0 });
    expect([source.names(), state().records()]).toEqual([[], []]);
  }, 180_000);
});

test('an upload event waits a few seconds, and leaves a claim that an older release keeps off', async () => {
  const sources = await rig.sources({ ...SOURCES.bucket().settings, confirm: 'delivered' });
  const object = await rig.gcs.put('inbox', 'a', 'text');
  for (const status of ['sent', 'already-sent'])
    expect(await sources.upload(object)).toMatchObject({ status });
  expect(JSON.parse(rig.gcs.stat('inbox', 'a').metadata['xbus-claim-in'])).toMatchObject({
    format: 2,
    status: 'unconfirmed',
  });
});

test('a marker stays with its file until the delivery', async () => {
  for (const name of ['a', 'a.ok']) rig.inbox.write(name);
  const sources = await rig.sources({
    ...SOURCES.disk().settings,
    confirm: 'delivered',
    'done-file': '{{ .Full }}.ok',
  });
  await sources.poll(impatient());
  expect(rig.inbox.names()).toEqual(['a', 'a.ok']);
  await drain();
  await sources.poll();
  expect(rig.inbox.names()).toEqual([]);
});

test('a file that was kept before the setting is neither resent nor overdue', async () => {
  rig.inbox.write('a');
  const settings = { ...SOURCES.disk().settings, 'post-action': 'keep' };
  await (await rig.sources(settings)).poll();
  const later = await rig.sources({ ...settings, confirm: 'delivered', 'confirm-timeout': '1ms' });
  expect(await later.poll()).toMatchObject({ sent: 0, unconfirmed: 0, errors: [] });
});

test('the header has the time of the file at its source', async () => {
  rig.inbox.write('a');
  const { mtimeMs } = statSync(join(rig.inbox.path, 'a'));
  await (await rig.sources(rig.inbox.settings('source'))).poll();
  expect((await rig.accepted())[0].header.modified).toBe(new Date(Math.floor(mtimeMs)).toISOString());
});

test('it needs state outside a bucket', async () => {
  await expect(rig.sources({ ...rig.inbox.settings('source'), confirm: 'delivered' })).rejects.toThrow(
    /confirm.*needs state/,
  );
});

test('a source that looks empty for a while does not have its unconfirmed files sent again', async () => {
  rig.inbox.write('a');
  const poll = async (extra = {}) =>
    (await rig.sources({ ...SOURCES.disk().settings, confirm: 'delivered' })).poll(extra);
  await poll(impatient());
  await drain();
  renameSync(join(rig.inbox.path, 'a'), join(rig.directory, 'a'));
  await poll();
  renameSync(join(rig.directory, 'a'), join(rig.inbox.path, 'a'));
  expect([await poll(), rig.inbox.names(), logged('file-delivered')]).toMatchObject([
    { sent: 0 },
    [],
    { length: 1 },
  ]);
});

test('the ERROR of a file that has since been replaced is still reported', async () => {
  const poll = async (extra = {}) =>
    (await rig.sources({ ...SOURCES.disk().settings, confirm: 'delivered' })).poll(extra);
  for (const content of ['too large', 'ok']) {
    rig.inbox.write('a', content);
    await poll(impatient());
  }
  await drain({ 'max-size': 5 });
  await poll();
  expect([logged('delivery-failed'), state().records()]).toMatchObject([[{ file: 'a' }], []]);
});
