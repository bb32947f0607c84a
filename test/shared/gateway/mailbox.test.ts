import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageRoot } from '../../../infra/package-root';
import { GatewayError } from '../../../shared/common/gateway-error';
import { NrpcError } from '../../../shared/nrpc';
import { eventually, seededBytes, sha256 } from '../../support/helpers';
import { emitterActor, folderAt, startRig, type Rig } from '../../support/rig';
import { startScriptedFtp } from '../../support/servers/scripted-ftp';
import { startScriptedSsh } from '../../support/servers/ssh-scripted';

let rig: Rig;
beforeEach(async () => (rig = await startRig()));
afterEach(() => (jest.restoreAllMocks(), rig.stop()));

async function sftp(...quirks) {
  const server = await rig.teardown.own(startScriptedSsh({ quirks }));
  return {
    server,
    settings: server.settings('source'),
    put: (name, content) => writeFileSync(join(server.root, name), content),
    names: () => readdirSync(server.root),
  };
}

async function ftp(...quirks) {
  const server = await startScriptedFtp({ quirks });
  rig.teardown.add(async () => server.stop());
  return {
    settings: { source: server.url },
    put: (name, content) => server.put(`/${name}`, Buffer.from(content)),
    names: () => [...server.files.keys()],
  };
}

const state = () => folderAt(join(rig.directory, 'state'));
const asMailbox = ({ settings }) => ({ ...settings, ...state().settings('state'), mailbox: true });
const poll = async (settings) => (await rig.sources(settings)).poll();
const breakBus = () => (rig.bus.hooks.output = () => Promise.reject(new NrpcError('server', 'down')));
const sent = async () =>
  (await rig.accepted()).map(({ header, content }) => `${header.filename} ${sha256(content)}`).sort();
const logged = (name) => rig.logs.filter(({ event }) => event === name);

function fill(source, count) {
  const files = Array.from({ length: count }, (_, number) => [
    `f${number}`,
    seededBytes(number * 40_000, number),
  ]);
  for (const [name, content] of files) source.put(name, content);
  return files.map(([name, content]) => `${name} ${sha256(content)}`).sort();
}

describe.each([
  ['SFTP, on opening', () => sftp('remove-on-open')],
  ['SFTP, after the download', () => sftp('remove-after-download')],
  ['FTP, after the download', () => ftp('remove-after-download')],
])('a server that removes a file (%s)', (_, start) => {
  test('loses none under mailbox while the bus is down', async () => {
    const source = await start();
    const files = fill(source, 20);
    breakBus();
    expect(await poll(asMailbox(source))).toMatchObject({
      sent: 0,
      failed: 0,
      remaining: 20,
      stopped: 'errors',
    });
    expect(source.names()).toEqual([]);
    rig.bus.hooks.output = undefined;
    expect(await poll(asMailbox(source))).toMatchObject({ sent: 20, errors: [] });
    expect([await sent(), state().records(), logged('file-lost')]).toEqual([files, [], []]);
  });

  test('has each loss reported without it, and the pass stops', async () => {
    const source = await start();
    for (let number = 0; number < 20; number++) source.put(`f${number}`, 'text');
    breakBus();
    const summary = await poll(source.settings);
    const lost = 20 - source.names().length;
    expect(summary).toMatchObject({ failed: lost, remaining: 20 - lost, stopped: 'errors' });
    expect(lost).toBeLessThanOrEqual(4);
    expect(logged('file-lost')).toEqual(
      Array(lost).fill(
        expect.objectContaining({ severity: 'ERROR', message: expect.stringContaining('mailbox: true') }),
      ),
    );
    expect(summary.errors[0]).toMatchObject({ code: 'lost', temporary: false });
  });
});

describe('kill -9', () => {
  async function killWhen(source, condition) {
    const config = await rig.configPath({ in: emitterActor({ ...asMailbox(source), lease: '1s' }) });
    const child = spawn(
      process.execPath,
      [join(packageRoot(), 'dist/cli/index.js'), '--config', config, 'poll'],
      {
        stdio: 'ignore',
        detached: true,
      },
    );
    await eventually(condition, 40_000).finally(() => process.kill(-child.pid, 'SIGKILL'));
    await once(child, 'exit');
  }

  test('after the downloads loses nothing', async () => {
    const source = await sftp('remove-on-open');
    const files = fill(source, 3);
    const dropped = new Set();
    rig.bus.hooks.output = ({ envelopeId }) => (dropped.add(envelopeId), 'drop');
    // An envelope that was still on its way at the kill would be accepted, and then sent again.
    await killWhen(source, () => expect(dropped.size).toBe(files.length));
    rig.bus.hooks.output = undefined;
    await eventually(async () => (await poll(asMailbox(source)), expect(await sent()).toEqual(files)));
    expect(logged('file-lost')).toEqual([]);
  });

  test('during a download is reported by a later poll, once', async () => {
    const source = await sftp('remove-on-open');
    source.put('a', 'text');
    source.server.quirks.READ = () => {};
    await killWhen(source, () => expect(source.names()).toEqual([]));
    await eventually(async () =>
      expect(await poll(asMailbox(source))).toMatchObject({ errors: [{ file: 'a', code: 'lost' }] }),
    );
    expect(await poll(asMailbox(source))).toMatchObject({ errors: [] });
    // The description stays for a day, in case its downloader was only frozen.
    expect(state().records()).toEqual([expect.stringMatching(/^in\/mailbox\/[^/]+\.json$/)]);
  });
});

test('nothing is downloaded while the state is down', async () => {
  const source = await sftp('remove-on-open');
  source.put('a', 'text');
  const summary = await poll({
    ...source.settings,
    ...rig.bucketSettings('state', 'gcs://missing/'),
    mailbox: true,
  });
  expect([summary.errors[0].temporary, source.names()]).toEqual([true, ['a']]);
});

test('a state that fails once the download has begun does not lose it', async () => {
  const source = await sftp('remove-on-open');
  const files = fill(source, 2);
  let refusals = 0;
  rig.gcs.onCall(() => (source.names().length < 2 && refusals++ < 2 ? { status: 403 } : undefined));
  const settings = {
    ...source.settings,
    ...rig.bucketSettings('state', 'gcs://state/'),
    mailbox: true,
    concurrency: 1,
  };
  await poll(settings);
  expect([await sent(), refusals > 2]).toEqual([files, true]);
});

test('a state that fails after it has taken every byte does not lose the download', async () => {
  const content = seededBytes(50_000);
  rig.inbox.write('a', content);
  const sources = await rig.sources({
    ...rig.inbox.settings('source'),
    ...rig.bucketSettings('state', 'gcs://state/'),
    mailbox: true,
  });
  const state = await sources.pollers[0].state.filesystem.get();
  const write = state.write.bind(state);
  let tries = 0;
  async function* failingAtEnd(chunks) {
    yield* chunks;
    throw new GatewayError('unavailable', 'the state has gone away');
  }
  state.write = (path, chunks, options) =>
    write(path, path.endsWith('.data') && tries++ === 0 ? failingAtEnd(chunks) : chunks, options);
  await sources.poll();
  expect([tries, (await rig.accepted()).map((file) => file.content.equals(content))]).toEqual([2, [true]]);
});

test.each(['size-zero', 'size-too-large'])(
  'a download with %s is kept whole until trust-size is false',
  async (quirk) => {
    const source = await sftp('remove-on-open', quirk);
    source.put('a', 'the whole text');
    expect((await poll(asMailbox(source))).errors).toMatchObject([
      { file: 'a', message: expect.stringContaining('trust-size') },
    ]);
    expect(await sent()).toEqual([]);
    await poll({ ...asMailbox(source), 'source.trust-size': false });
    expect(await sent()).toEqual([`a ${sha256('the whole text')}`]);
  },
);

test('files that follow one another under one name are all sent, in order', async () => {
  const source = await ftp('remove-after-download');
  breakBus();
  for (const content of ['one', 'two']) {
    source.put('a', content);
    await poll({ ...asMailbox(source), concurrency: 1 });
  }
  rig.bus.hooks.output = undefined;
  await poll({ ...asMailbox(source), concurrency: 1 });
  const files = await rig.accepted();
  expect(files.map(({ content }) => String(content))).toEqual(['one', 'two']);
  expect(files[0].header.origin).not.toBe(files[1].header.origin);
});

test.each([
  ['delete', [], []],
  ['keep', ['a'], [expect.stringMatching(/^in\/mailbox\/.*\.data$/)]],
  ['rename sent/{{ .Base }}', ['a'], ['in/mailbox/files/sent/a']],
])('a file that the server keeps is sent once under post-action %s', async (action, left, copies) => {
  const source = await sftp();
  source.put('a', 'text');
  for (let pass = 0; pass < 2; pass++) {
    expect(await poll({ ...asMailbox(source), 'post-action': action })).toMatchObject({ errors: [] });
  }
  expect([await rig.acceptedNames(), source.names()]).toEqual([['a'], left]);
  expect(
    state()
      .names()
      .filter((name) => state().text(name) === 'text'),
  ).toEqual(copies);
});

test.each([
  [{ mailbox: true }, /mailbox needs state/],
  [{ mailbox: true, source: 'gcs://inbox/' }, /mailbox is for servers/],
])('%j is refused at load', async (settings, message) => {
  await expect(rig.sources({ source: 'ftp://me:secret@127.0.0.1/', ...settings })).rejects.toThrow(message);
});

test.each([
  [{ 'min-age': '10m' }, [expect.stringMatching(/min-age.*time-zone/)]],
  [{ 'min-age': '10m', 'source.time-zone': 'UTC' }, []],
  [{ window: 2 }, [expect.stringMatching(/window.*unsafe/)]],
])('%j warns with %j', async (settings, warnings) => {
  const config = await rig.config({
    in: emitterActor({ source: 'ftp://me:secret@127.0.0.1/', ...settings }),
  });
  expect(config.warnings).toEqual(warnings);
});

test('a download that is cut while the server cannot be asked is reported by the next poll', async () => {
  const source = await sftp('remove-on-open');
  source.put('a', 'text');
  const { quirks } = source.server;
  quirks.READ = ({ reset }) => ((quirks.STAT = quirks.LSTAT = (request) => request.reset()), reset());
  expect(await poll(asMailbox(source))).toMatchObject({ failed: 0, remaining: 1 });
  quirks.STAT = quirks.LSTAT = undefined;
  expect(await poll(asMailbox(source))).toMatchObject({ errors: [{ file: 'a', code: 'lost' }] });
});

test("a loss is reported although one of the source's folders can never be listed", async () => {
  const source = await sftp('remove-on-open');
  source.put('a', 'text');
  mkdirSync(join(source.server.root, 'locked'));
  const settings = { ...asMailbox(source), source: `${source.settings.source.replace(/\/?$/, '/')}**` };
  const { quirks } = source.server;
  quirks.OPENDIR = ({ args, serve, refuse }) => (args[0].includes('locked') ? refuse(3) : serve());
  quirks.READ = ({ reset }) => ((quirks.STAT = quirks.LSTAT = (request) => request.reset()), reset());
  await poll(settings);
  quirks.STAT = quirks.LSTAT = undefined;
  await poll(settings);
  expect([logged('poll-failed').length > 0, logged('file-lost')]).toMatchObject([true, [{ file: 'a' }]]);
});

test('a file that grows during its download is held back', async () => {
  const source = await sftp();
  source.put('a', 'payment');
  source.server.quirks.READ = ({ serve, args: [, position] }) => (
    serve(),
    position > 0 && source.put('a', 'payment, continued')
  );
  const { errors } = await poll(asMailbox(source));
  expect([errors, await sent()]).toMatchObject([
    [{ file: 'a', message: expect.stringContaining('half-written') }],
    [],
  ]);
});

test('a server that keeps a file of a wrong size does not have it deleted', async () => {
  const source = await sftp('size-too-large');
  source.put('a', 'text');
  for (let pass = 0; pass < 2; pass++) await poll(asMailbox(source));
  expect([source.names(), logged('file-downloaded').length]).toEqual([['a'], 1]);
});

test.each([
  ['SFTP', sftp],
  ['FTP', ftp],
])(
  'a mailbox on %s that keeps its files does not take the next one for the one that was listed',
  async (_, start) => {
    const source = await start();
    source.put('a', 'old');
    const late = await rig.sources(asMailbox(source));
    const records = await late.pollers[0].state.filesystem.get();
    const write = records.write.bind(records);
    jest.spyOn(records, 'write').mockImplementationOnce(async (...words) => {
      await poll(asMailbox(source));
      source.put('a', 'the next');
      return write(...words);
    });
    expect([await late.poll(), await late.poll()]).toMatchObject([{ errors: [] }, { errors: [] }]);
    expect((await rig.accepted()).map(({ content }) => String(content))).toEqual(['old', 'the next']);
  },
);

// The server's removal stands for a rival's, who has sent the newer version.
test.each([
  ['SFTP', () => sftp('remove-on-open')],
  ['FTP', () => ftp('remove-after-download')],
])('with state, a file that was replaced since its listing is not opened on %s', async (_, start) => {
  const source = await start();
  source.put('a', 'old');
  const sources = await rig.sources({ ...source.settings, ...state().settings('state') });
  const records = await sources.pollers[0].state.filesystem.get();
  const write = records.write.bind(records);
  jest
    .spyOn(records, 'write')
    .mockImplementationOnce((...words) => (source.put('a', 'the newer'), write(...words)));
  await sources.poll();
  await sources.poll();
  expect([logged('file-lost'), await sent()]).toEqual([[], [`a ${sha256('the newer')}`]]);
});

test('with state, a file is read although the server refuses to show it first', async () => {
  const source = await sftp();
  source.put('a', 'text');
  const sources = await rig.sources({
    ...source.settings,
    ...state().settings('state'),
    'post-action': 'keep',
  });
  source.server.quirks.STAT = source.server.quirks.LSTAT = ({ refuse }) => refuse(3);
  expect(await sources.poll()).toMatchObject({ sent: 1, errors: [] });
});
