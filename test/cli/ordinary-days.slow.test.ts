import { cpSync, existsSync, mkdirSync, renameSync, rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { startPglite } from '../../infra/local/postgres/pglite-server';
import { Target } from '../../shared/gateway/consume/target';
import { eventually, inChunks } from '../support/helpers';
import { consumerActor, emitterActor, fileMessage, folderAt, startRig, type Rig } from '../support/rig';
import { sshdProgram, startOpenSsh } from '../support/servers/ssh-servers';
import { describeWith } from '../support/system-tools';
import { cli } from './command';

jest.setTimeout(60_000);

let rig: Rig;
beforeEach(async () => (rig = await startRig()));
afterEach(() => rig.stop());

const logged = (name) => rig.logs.filter(({ event }) => event === name);
const folder = (name) => folderAt(join(rig.directory, name));
const onServer = (key, { url, options }, path, changes = {}) => ({
  [key]: url + path,
  ...Object.fromEntries(
    Object.entries({ ...options, ...changes }).map(([name, value]) => [`${key}.${name}`, value]),
  ),
});

/** The payment recipe. Each call is a new instance, and `changes` are those of its config. */
function recipe(source: object = rig.inbox.settings('source'), keys = {}) {
  const inSettings = (changes) => ({
    ...source,
    ...rig.bucketSettings('state', 'gcs://state/'),
    confirm: 'delivered',
    ...changes,
  });
  const outSettings = (changes) => ({
    ...('target' in changes ? {} : rig.outbox.settings('target')),
    ...('state' in changes ? {} : rig.bucketSettings('state', 'gcs://state/')),
    ...{ once: true, 'if-exists': 'number', duplicates: 'hold', ...changes },
  });
  const paid = [];
  return {
    inSettings,
    outSettings,
    /** It does not wait for the delivery. */
    async poll(changes = {}) {
      const stop = new AbortController();
      const abort = () => stop.abort();
      rig.bus.once('accepted', abort);
      const gateway = await rig.sources(inSettings(changes));
      return gateway.poll({ stop: stop.signal }).finally(() => rig.bus.off('accepted', abort));
    },
    drain: async (changes = {}) => (await rig.destinations(outSettings(changes))).drain(),
    async run(line, { emitter = {}, consumer = {}, others = {} } = {}) {
      const actors = {
        in: emitterActor(inSettings(emitter)),
        out: consumerActor(outSettings(consumer)),
        ...others,
      };
      return cli([...line.split(' '), '--json', '--config', await rig.configPath(actors, keys)]);
    },
    /** The bank takes what is there. Returns all that it has ever had. */
    collect(bank = rig.outbox) {
      for (const name of bank.names().filter((one) => !one.startsWith('.'))) {
        paid.push(bank.text(name));
        rmSync(join(bank.path, name));
      }
      return paid;
    },
  };
}
const lastOrigin = async () => (await rig.accepted()).at(-1).header.origin;

describe('a payment that waits', () => {
  const path = () => join(rig.inbox.path, 'a.xml');
  test.each(
    Object.entries({
      touched: () => utimesSync(path(), 1e9, 1e9),
      'moved with cp -a': () => (
        cpSync(path(), `${path()}.new`, { preserveTimestamps: true }),
        renameSync(`${path()}.new`, path())
      ),
      'exported under another name': () => rig.inbox.write('b.xml', 'pay 1000'),
    }),
  )('and is %s is held, until it is released', async (_, act) => {
    const { poll, drain, run, collect } = recipe();
    rig.inbox.write('a.xml', 'pay 1000');
    await poll();
    act();
    await poll();
    await drain({ concurrency: 1 });
    expect([collect(), logged('file-failed')]).toMatchObject([
      ['pay 1000'],
      [{ code: 'duplicate', message: expect.stringContaining('written as a.xml') }],
    ]);

    const id = (await lastOrigin()).slice(0, 8);
    await run(`retry ${id}`);
    await drain();
    expect(collect()).toHaveLength(1);
    expect((await run(`retry ${id} --release`)).status).toBe(0);
    await drain();
    await poll();
    expect([collect(), rig.inbox.names()]).toEqual([['pay 1000', 'pay 1000'], []]);
  });

  test.each(['disk', 'bucket'])(
    'and is corrected in a %s is reported, and can be cancelled',
    async (kind) => {
      const isDisk = kind === 'disk';
      const { poll, drain, run, collect } = recipe(
        isDisk ? undefined : rig.bucketSettings('source', 'gcs://inbox/'),
      );
      for (const text of ['pay 1000', 'pay 100']) {
        await (isDisk ? rig.inbox.write('a.xml', text) : rig.gcs.put('inbox', 'a.xml', text));
        await poll();
      }
      const [{ severity, message }] = logged('file-replaced');
      const [, command] = /"xbus-filegateway (cancel \w{8})/.exec(message);
      expect([severity, await run(command)]).toMatchObject([
        'ERROR',
        { status: 0, json: { outcome: 'cancelled' } },
      ]);
      await drain();
      expect(collect()).toEqual(['pay 100']);
      expect(await run(`cancel ${await lastOrigin()}`)).toMatchObject({
        status: 1,
        json: { outcome: 'too-late', answers: [{ actor: 'out', message: 'it has been written as a.xml' }] },
      });
    },
  );

  test('cannot be cancelled without once, nor retried before it has failed', async () => {
    const { poll, run } = recipe();
    rig.inbox.write('a.xml');
    await poll();
    const id = await lastOrigin();
    const answers = [
      await run(`cancel ${id}`, { consumer: { once: false, duplicates: 'write' } }),
      await run(`retry ${id}`),
      await run('cancel ffffffff'),
      await run(`cancel ${'f'.repeat(32)}`),
      await run('retry a.xml'),
    ];
    expect(answers.map(({ status, stdout }) => [status, stdout])).toEqual([
      [1, expect.stringContaining('does not have once')],
      [1, expect.stringContaining('its process has not ended')],
      [1, expect.stringContaining('no file is known')],
      [1, expect.stringContaining('knows of no file')],
      [64, expect.stringContaining('at least 8 characters')],
    ]);
    expect(await rig.accepted()).toHaveLength(1);
  });
});

describe('with a database', () => {
  let keys;
  beforeEach(async () => {
    const { url: database } = await rig.teardown.own(startPglite());
    keys = { journal: { database }, clearing: { database, ...folder('store').settings('store') } };
  });

  test('a failed file that was renamed is retried from its copy, under its origin, and the journal has its SHA-256', async () => {
    const { run, collect } = recipe(undefined, keys);
    const emitter = { confirm: 'accepted', 'post-action': 'rename sent/{{ .Base }}' };
    rig.inbox.write('a.xml', 'abc');
    await run('poll', { emitter });
    await run('drain', { consumer: { 'message-types': ['invoice'] } });
    const id = await lastOrigin();
    expect((await run('history')).json.files).toMatchObject([{ outcome: 'failed', canRetry: true }]);
    expect((await run(`retry ${id}`, { emitter })).status).toBe(0);
    await run('drain', { consumer: { 'message-types': ['invoice', 'file'] } });
    const [{ outcome, steps }] = (await run('history')).json.files;
    expect([collect(), await lastOrigin(), outcome, steps.at(-1).sha256]).toEqual([
      ['abc'],
      id,
      'written',
      'ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad',
    ]);
    expect((await run(`retry ${id}`, { emitter })).status).toBe(1);
  });

  test('a file stands as cancelled at once, but only if it is stopped everywhere', async () => {
    const { run } = recipe(undefined, keys);
    const emitter = { confirm: 'accepted' };
    rig.inbox.write('a.xml');
    await run('poll', { emitter });
    const standing = async () => (await run('history')).json.files.map((file) => file.standing);
    const others = { archive: consumerActor(folder('archive').settings('target')) };
    expect([(await run(`cancel ${await lastOrigin()}`, { others })).status, await standing()]).toEqual([
      1,
      ['sent'],
    ]);
    expect([(await run(`cancel ${await lastOrigin()}`)).status, await standing()]).toEqual([
      0,
      ['cancelled'],
    ]);
  });

  test('a held duplicate that is cancelled is named for as long as it stays in its source', async () => {
    const { run, drain } = recipe(undefined, keys);
    await rig.emit(fileMessage({ filename: 'first.xml', origin: 'x' }, 'pay'));
    await drain();
    rig.inbox.write('a.xml', 'pay');
    for (const command of ['poll', 'drain', 'poll']) await run(command);
    await run(`cancel ${await lastOrigin()}`);
    const { status, json } = await run('status');
    expect([status, json.actors[0].waiting]).toMatchObject([
      1,
      [{ standing: 'cancelled', message: expect.stringContaining('still in its source') }],
    ]);
    rmSync(join(rig.inbox.path, 'a.xml'));
    expect((await run('status')).status).toBe(0);
  });

  test('a failed file that has been resent is not retried', async () => {
    const { run } = recipe(undefined, keys);
    const emitter = { confirm: 'accepted', 'post-action': 'keep' };
    rig.inbox.write('a.xml');
    await run('poll', { emitter });
    await run('drain', { consumer: { 'message-types': ['invoice'] } });
    const id = await lastOrigin();
    await run(`resend ${id}`, { emitter });
    expect(await run(`retry ${id}`, { emitter })).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('has been resent'),
    });
  });

  test('cancel does not make the state of a consumer that has written files', async () => {
    const { run } = recipe(undefined, keys);
    const [emitter, consumer] = [{ confirm: 'accepted' }, folder('volume').settings('state')];
    for (const [name, commands] of [
      ['a', ['poll', 'drain']],
      ['b', ['poll']],
    ] as const) {
      rig.inbox.write(name);
      for (const command of commands) await run(command, { emitter, consumer });
    }
    rmSync(join(rig.directory, 'volume/out'), { recursive: true });
    const { status, stdout } = await run(`cancel ${await lastOrigin()}`, { consumer });
    expect([status, stdout, folder('volume').names()]).toEqual([1, expect.stringContaining('mounted'), []]);
  });
});

test('an empty file and a resend are never duplicates', async () => {
  const { drain, collect } = recipe();
  const files = [
    ['1', ''],
    ['2', ''],
    ['3', 'pay'],
    ['3', 'pay', { resend: 'x' }],
  ] as const;
  for (const [index, [origin, text, more]] of files.entries())
    await rig.emit(fileMessage({ filename: `${index}.xml`, origin, ...more }, text));
  expect([await drain({ concurrency: 1 }), collect()]).toMatchObject([{ failed: 0 }, ['', '', 'pay', 'pay']]);
});

test('a renamed actor keeps its records and claims under state-name', async () => {
  const { drain, collect } = recipe();
  const kept = { ...rig.bucketSettings('source', 'gcs://inbox/'), 'post-action': 'keep' };
  await rig.gcs.put('inbox', 'a.xml', 'pay');
  await (await rig.sources(kept)).poll();
  const renamed = await rig.sources(rig.inbox.settings('source'), {
    in2: emitterActor({ ...kept, 'state-name': 'in' }),
  });
  expect(await renamed.pollers[1].poll(rig.call)).toMatchObject({ sent: 0, errors: [] });

  await drain({ 'state-name': 'old name' });
  collect();
  expect(rig.gcs.list('state').filter(({ name }) => !name.startsWith('old%20name/'))).toEqual([]);
  rig.bus.replay(rig.bus.processes()[0].id);
  await drain({ 'state-name': 'old name' });
  expect(collect()).toEqual(['pay']);
});

test('a renamed emitter follows the files that it sent under its old name', async () => {
  const { poll, drain, inSettings } = recipe();
  rig.inbox.write('a.xml');
  await poll();
  await drain();
  const renamed = await rig.sources(folder('other').settings('source'), {
    in2: emitterActor(inSettings({ 'state-name': 'in' })),
  });
  expect([await renamed.pollers[1].poll(rig.call), rig.inbox.names()]).toMatchObject([
    { sent: 0, delivered: 1 },
    [],
  ]);
});

describe('a target that changes', () => {
  /** Leaves an intent whose temporary file waits in `target`. */
  async function cutShort(settings, origin) {
    const [config] = (await rig.config({ out: consumerActor(settings) })).consumers;
    const open = async (guard) => {
      const filesystem = await config.target.open(guard);
      const write = filesystem.write.bind(filesystem);
      const fail = () => Promise.reject(new Error('the server has failed'));
      filesystem.write = (path, content, { beforePublish, ...options }) =>
        write(path, content, { ...options, beforePublish: (ticket) => beforePublish(ticket).then(fail) });
      return filesystem;
    };
    const target = new Target({ ...config, target: { ...config.target, open } });
    const file = { header: { filename: `${origin}.xml`, origin }, content: inChunks('pay') };
    const delivery = target.deliver(file, { envelopeId: '', eventId: '' } as never);
    await expect(delivery.finally(() => target.close())).rejects.toThrow('has failed');
    await rig.emit(fileMessage(file.header, 'pay'));
  }
  const at = (name) => folder(name).settings('target');

  test('asks only about the place before it', async () => {
    const { outSettings, drain, run } = recipe();
    await cutShort(outSettings(at('primary')), 'first');
    await run('adopt out --new', { consumer: at('standby') });
    await cutShort(outSettings(at('standby')), 'second');
    const { errors } = await drain(at('returned'));
    expect(errors.filter(({ code }) => code === 'config')).toMatchObject([
      { message: expect.stringMatching(/from \S+standby/) },
    ]);
    expect(logged('file-failed')).toMatchObject([{ file: 'first.xml', code: 'uncertain' }]);
  });

  test('together with an upgrade takes the word that it is new', async () => {
    const { outSettings, drain, run } = recipe();
    const state = folder('records');
    await cutShort(outSettings(state.settings('state')), 'first');
    // Release c695f8e wrote neither the record of the place, nor a place in an intent.
    rmSync(join(state.path, 'out/target.json'));
    for (const name of state.names())
      state.write(name, JSON.stringify({ ...JSON.parse(state.text(name)), place: undefined, format: 1 }));
    const consumer = { ...state.settings('state'), ...at('standby') };
    await run('adopt out --new', { consumer });
    await drain(consumer);
    expect([logged('file-failed'), logged('file-skipped')]).toMatchObject([[{ code: 'uncertain' }], []]);
  });

  describeWith(sshdProgram, 'openssh-server')('on OpenSSH', () => {
    test("does not take a write that was cut short for delivered on the bank's standby", async () => {
      const { outSettings, drain, run } = recipe();
      const [primary, standby] = await Promise.all([1, 2].map(() => rig.teardown.own(startOpenSsh())));
      await cutShort(outSettings(onServer('target', primary, '')), 'first');
      const consumer = onServer('target', standby, '');
      expect((await drain(consumer)).errors).toMatchObject([
        { message: expect.stringContaining('adopt out') },
      ]);
      await run('adopt out --new', { consumer });
      await drain(consumer);
      expect([rig.bus.processes(), logged('file-failed'), folderAt(standby.root).names()]).toMatchObject([
        [{ status: 'error' }],
        [{ code: 'uncertain' }],
        [],
      ]);
    });
  });
});

describe('a state on a volume', () => {
  const volume = () => join(rig.directory, 'volume');
  const state = () => ({ state: 'file:///', 'state.prefix': join(volume(), 'state') });

  test('that is unmounted is never made again by an instance that has seen it', async () => {
    const { outSettings, collect } = recipe();
    const sources = await rig.sources({ ...rig.inbox.settings('source'), ...state(), 'post-action': 'keep' });
    const destinations = await rig.destinations(outSettings(state()));
    const round = async () => [await sources.poll(), await destinations.drain(), collect()];
    for (const name of ['a', 'b', 'c']) rig.inbox.write(name);
    await round();

    renameSync(volume(), `${volume()}.away`);
    rig.inbox.write('d');
    rig.bus.replay(rig.bus.processes()[0].id);
    const waits = {
      errors: expect.arrayContaining([
        expect.objectContaining({ message: expect.stringContaining('not mounted') }),
      ]),
    };
    expect(await round()).toMatchObject([waits, waits, { length: 3 }]);
    expect(existsSync(volume())).toBe(false);

    renameSync(`${volume()}.away`, volume());
    await round();
    expect([collect().length, (await rig.accepted()).length]).toEqual([4, 4]);
  });

  test('is seen by a daemon before its first file, and is told from one that a command makes in its stead', async () => {
    const { outSettings, drain, collect } = recipe();
    const emit = () => rig.emit(fileMessage({ filename: 'a.xml', origin: 'x' }, 'pay'));
    await emit();
    await drain(state());
    collect();
    const stop = new AbortController();
    const daemon = await rig.destinations(outSettings(state()));
    const serving = daemon.drain({ stop: stop.signal }, { forever: true });
    const { whole } = daemon.consumers[0].target['state'];
    await eventually(() => expect(whole.landmark).toBeDefined());
    renameSync(volume(), `${volume()}.away`);
    await (await rig.destinations(outSettings(state()))).consumers[0].prepare();
    await emit();
    await eventually(() => expect(logged('file-deferred')[0].message).toContain('is another'));
    stop.abort();
    await serving;
    expect(collect()).toEqual(['pay']);
  });

  test.each(['disk', 'bucket'])('is never made under require-state, in a %s', async (kind) => {
    const where = kind === 'disk' ? state() : rig.bucketSettings('state', 'gcs://state/records/');
    const settings = { ...rig.inbox.settings('source'), ...where, 'require-state': true };
    const { drain, collect } = recipe();
    rig.inbox.write('a');
    await rig.emit(fileMessage({ filename: 'b' }, 'b'));
    const round = async () => [
      await (await rig.sources(settings)).poll(),
      await drain({ ...where, 'require-state': true }),
    ];
    const waits = { errors: [{ code: 'config', message: expect.stringContaining('require-state is set') }] };
    expect(await round()).toMatchObject([waits, waits]);
    expect([existsSync(volume()), rig.gcs.list('state'), collect()]).toEqual([false, [], []]);
    await (kind === 'disk'
      ? mkdirSync(join(volume(), 'state'), { recursive: true })
      : rig.gcs.put('state', 'records/x', ''));
    await round();
    expect(collect()).toHaveLength(2);
  });
});

test('a state that refuses writes leaves no part in the target', async () => {
  const { drain } = recipe();
  await drain();
  await rig.emit(fileMessage({ filename: 'a.xml', origin: 'x' }, 'pay'));
  let refusals = 0;
  rig.gcs.onCall(({ bucket, operation }) =>
    bucket === 'state' && operation === 'upload' && ++refusals ? { status: 403 } : undefined,
  );
  for (let count = 0; count < 2; count++) await drain();
  expect([refusals > 1, rig.outbox.names()]).toEqual([true, []]);
});

describeWith(sshdProgram, 'openssh-server')('on OpenSSH', () => {
  let server;
  beforeEach(async () => (server = await rig.teardown.own(startOpenSsh())));
  const byName = () => ({ ...server, url: server.url.replace('127.0.0.1', 'localhost') });

  async function unconfirmed(changes = {}) {
    const inbox = folderAt(join(server.root, 'in'));
    const route = recipe(onServer('source', server, 'in/'));
    inbox.write('a.xml', 'pay');
    await route.poll(changes);
    const expectPaidOnce = async (source) => {
      expect(await route.poll(source)).toMatchObject({ sent: 0, errors: [] });
      await route.drain({ duplicates: 'write' });
      await route.poll(source);
      expect([route.collect(), inbox.names(), (await rig.accepted()).length]).toEqual([['pay'], [], 1]);
    };
    return { ...route, inbox, expectPaidOnce };
  }

  test.each(['scp', 'basedir'].flatMap((change) => [false, true].map((mailbox) => [change, mailbox])))(
    'a source is recognised under another %s, with mailbox: %s',
    async (change, mailbox) => {
      const { expectPaidOnce } = await unconfirmed({ mailbox });
      const source =
        change === 'scp'
          ? onServer('source', { ...server, url: server.url.replace('sftp', 'scp') }, 'in/')
          : onServer('source', server, '', { basedir: join(server.root, 'in') });
      await expectPaidOnce({ ...source, mailbox });
    },
  );

  test('a source under another name waits for adopt, which status names too', async () => {
    const { poll, run, expectPaidOnce } = await unconfirmed();
    const emitter = onServer('source', byName(), '', { basedir: join(server.root, 'in') });
    const asks = expect.stringContaining('xbus-filegateway adopt in --same');
    expect(await poll(emitter)).toMatchObject({ sent: 0, errors: [{ code: 'config', message: asks }] });
    for (const command of ['status', 'check'])
      expect(await run(command, { emitter })).toMatchObject({ status: 78, stdout: asks });
    expect((await run('adopt in', { emitter })).status).toBe(64);
    expect((await run('adopt in --same', { emitter })).json).toMatchObject({
      before: expect.stringContaining('127.0.0.1'),
    });
    expect((await run('adopt in --new', { emitter })).json).toMatchObject({ before: null });
    await expectPaidOnce(emitter);
  });

  test('a source with other files is not taken for the same, and one with nothing in doubt needs no word', async () => {
    const { poll, drain, run, collect } = await unconfirmed();
    const emitter = onServer('source', server, 'other/');
    folderAt(join(server.root, 'other')).write('b.xml', 'other');
    expect(await run('adopt in --same', { emitter })).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('use --new'),
    });
    await run('adopt in --new', { emitter });
    await poll(emitter);
    await drain();
    for (const source of [emitter, {}]) expect(await poll(source)).toMatchObject({ errors: [] });
    // The first source still has its file, which goes again under the origin that it had.
    await drain({ duplicates: 'write' });
    expect(collect().sort()).toEqual(['other', 'pay']);
  });
});
