import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { GatewayError } from '../../../shared/common/gateway-error';
import { eventually, seededBytes } from '../../support/helpers';
import { fileMessage, startRig, type Rig } from '../../support/rig';
import { startScriptedSsh } from '../../support/servers/ssh-scripted';

let rig: Rig;
beforeEach(async () => (rig = await startRig()));
afterEach(() => rig.stop());

const start = (settings = {}) =>
  rig.sources({ ...rig.bucketSettings('source', 'gcs://inbox/'), ...settings });

test('a version that a newer one has overtaken is not completed after it', async () => {
  const sources = await start();
  const older = await rig.gcs.put('inbox', 'a', seededBytes(1_500_000));
  rig.bus.hooks.output = async ({ number, store }) => {
    if (number === 2) await sources.upload(await rig.gcs.put('inbox', 'a', 'newer'));
    return store();
  };
  expect(await sources.upload(older)).toEqual({ status: 'skipped' });
  expect((await rig.accepted()).map(({ content }) => content.length)).toEqual(['newer'.length]);
});

test('a large file is sent from an SFTP mailbox that removes it at the close', async () => {
  const server = await rig.teardown.own(startScriptedSsh());
  const content = seededBytes(1_500_000);
  writeFileSync(join(server.root, 'a'), content);
  let hasRead = false;
  server.quirks.READ = ({ serve }) => serve(void (hasRead = true));
  server.quirks.CLOSE = ({ serve }) =>
    serve(hasRead ? rmSync(join(server.root, 'a'), { force: true }) : undefined);
  const options = Object.entries(server.options).map(([key, value]) => [`source.${key}`, value]);
  const sources = await rig.sources({ source: server.url, ...Object.fromEntries(options) });
  expect(await sources.poll()).toMatchObject({ sent: 1, errors: [] });
  expect((await rig.accepted())[0].content.equals(content)).toBe(true);
});

test('work that the bus calls off is logged as cancelled, and not as an unforeseen error', async () => {
  await rig.emit(fileMessage({ filename: 'a' }, seededBytes(1_500_000)));
  const deferred = () => rig.logs.filter(({ event }) => event === 'file-deferred');
  rig.bus.hooks.deliver = async (_, { via }) => {
    if (via !== 'retrieve') return;
    // The bus then takes the actor for silent, and cancels its Process stream.
    await eventually(() => expect(deferred()).not.toEqual([]));
  };
  rig.bus.tuning.silenceMs = 300;
  const stop = new AbortController();
  const drained = (await rig.destinations({ 'drain.idle': '1m' })).drain({ stop: stop.signal });
  await eventually(() => expect(deferred()).not.toEqual([])).finally(() => stop.abort());
  await drained;
  expect(deferred()[0].code).toBe('cancelled');
});

test('a rename that a rival made first is done, and no conflict', async () => {
  rig.inbox.write('a');
  const sources = await rig.sources({
    ...rig.inbox.settings('source'),
    'post-action': 'rename sent/{{.Base}}',
  });
  const source = await sources.pollers[0].emitter.source.get();
  const rename = source.rename.bind(source);
  // What FTP and SFTP see when the rival comes between their look at the file and their look at its new name.
  source.rename = async (file, to) => {
    await rename(file, to);
    throw new GatewayError('exists', `${to} already exists`);
  };
  expect(await sources.poll()).toMatchObject({ sent: 1, errors: [] });
  expect(rig.inbox.names()).toEqual(['sent/a']);
});

test('work whose heartbeats were held up is offered again, and does not end in ERROR', async () => {
  await rig.emit(fileMessage({ filename: 'a' }, seededBytes(1_500_000)));
  const link = rig.bus['link'].current;
  const publish = link.publish.bind(link);
  link.publish = (subject, ...rest) => subject.endsWith('.heartbeat') || publish(subject, ...rest);
  const wasGivenUp = () => expect(rig.logs.map(({ event }) => event)).toContain('file-deferred');
  rig.bus.hooks.deliver = (_, { via }) => via === 'retrieve' && eventually(wasGivenUp);
  const stop = new AbortController();
  const drained = (await rig.destinations({ 'drain.idle': '1m' })).drain({ stop: stop.signal });
  await eventually(() => expect(rig.bus.processes()[0].status).toMatch(/success|error/), 40_000).finally(() =>
    stop.abort(),
  );
  await drained;
  expect([rig.bus.processes()[0].status, rig.outbox.names()]).toEqual(['success', ['a']]);
});
