import { existsSync, lstatSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { stringify } from 'yaml';
import { eventually, seededBytes, sha256 } from '../support/helpers';
import { consumerActor, emitterActor, folderAt, startRig, type Rig } from '../support/rig';
import { cli, ROOT, startCli } from './command';

jest.setTimeout(180_000);

/** Stands for the user's real bus and bucket. */
let rig: Rig;
let home;
beforeEach(async () => {
  rig = await startRig();
  home = folderAt(join(rig.directory, 'home'));
});
afterEach(() => rig.stop());

const inHome = (...args) => cli(args, { cwd: home.path });
const folder = (name) => folderAt(join(rig.directory, name));
const outbox = () => folderAt(join(home.path, '.xbus-dev/outbox'));

/** A newcomer's config: none of the services that it names exists yet. */
function writeNewcomer(actors) {
  const services = {
    'account-name': 'acme',
    'nats-url': '${NO_SUCH_URL}',
    'tls.certfile': 'missing.certs',
    journal: { database: '${NO_SUCH_DATABASE}' },
    clearing: { 'database-file': 'missing.txt', store: 'file:///missing/' },
  };
  home.write('gateway.yaml', stringify({ ...services, actors }));
}

/** Differs once anything in the folders, or an object's metadata, has been touched. */
const snapshot = (folders, objects = []) => [
  ...folders.flatMap(({ path }) =>
    ['', ...readdirSync(path, { recursive: true })].map((name) => [
      name,
      lstatSync(join(path, name)).ctimeMs,
    ]),
  ),
  ...objects.map((name) => JSON.stringify(rig.gcs.stat('inbox', name))),
];

const outcomes = (files) => files.map(({ actor, outcome, file }) => `${actor} ${outcome} ${file}`).sort();

test('a trial routes by message-types, and says when a type has no consumer', async () => {
  const types = ['pay', 'bill', 'memo'];
  for (const type of types) rig.inbox.write(`a.${type}`);
  const senders = types.map((type) => [
    type,
    emitterActor({ ...rig.inbox.settings('source', `*.${type}`), 'message-type': type }),
  ]);
  const taking = (messageTypes) =>
    consumerActor({ ...rig.outbox.settings('target'), 'message-types': messageTypes });
  writeNewcomer({ ...Object.fromEntries(senders), bank: taking('pay'), archive: taking(['pay', 'bill']) });
  const { status, stdout } = await inHome('dev', '--config', 'gateway.yaml', '--once');
  expect([status, outbox().names()]).toEqual([
    0,
    ['a.memo', 'archive/a.bill', 'archive/a.pay', 'bank/a.pay'],
  ]);
  expect(stdout.match(/no consumer of the config takes \w+/g)).toEqual([
    'no consumer of the config takes memo',
  ]);
});

test('a dry run and a trial name each file, and touch no source, state or target', async () => {
  const [state, target] = [folder('state'), folder('target')];
  for (const name of ['a.txt', 'a.txt.ok', 'unmarked.txt']) rig.inbox.write(name);
  rig.inbox.write('big.txt', seededBytes(5000));
  rig.inbox.write('big.txt.ok');
  await rig.gcs.put('inbox', 'b.csv', Buffer.from('b'));
  writeNewcomer({
    disk: {
      id: '11111111-2222-4333-8444-555555555555',
      ...emitterActor({
        ...rig.inbox.settings('source', '*.txt'),
        ...state.settings('state'),
        'done-file': '{{ .Full }}.ok',
        'post-action': 'rename done/{{ .EnvelopeID }}-{{ .Base }}',
        'on-failure': 'rename bad/{{ .Base }}',
        'max-size': 1000,
      }),
    },
    bucket: emitterActor({
      ...rig.bucketSettings('source', 'gcs://inbox/*'),
      'message-type': 'b',
      compress: 'gzip',
    }),
    one: consumerActor({
      ...target.settings('target'),
      ...state.settings('state'),
      once: true,
      clearing: true,
    }),
    two: consumerActor({ ...target.settings('target'), filename: 'x-{{ .Base }}' }),
  });
  const look = () => snapshot([rig.inbox, state, target], ['b.csv']);
  const before = look();

  const dry = await inHome('poll', '--dry-run', '--json');
  expect(dry.json.actors.flatMap(({ files }) => files)).toMatchObject([
    { file: 'a.txt', outcome: 'send', filename: 'a.txt', action: { to: 'done/<envelope id>-a.txt' } },
    { file: 'big.txt', outcome: 'fail', action: { to: 'bad/big.txt' } },
    { file: 'unmarked.txt', outcome: 'wait', reason: 'no-marker' },
    { file: 'b.csv', outcome: 'send', filename: 'b.csv.gz', action: { kind: 'delete' } },
  ]);
  expect(dry.status).toBe(1);
  expect((await inHome('poll', 'bucket', '--dry-run')).stdout).toContain(
    'send  b.csv  as b.csv.gz, then deleted',
  );

  const trial = await inHome('dev', '--config', 'gateway.yaml', '--once', '--json');
  expect(outcomes(trial.json.files)).toEqual([
    'bucket sent b.csv',
    'disk failed big.txt',
    'disk sent a.txt',
    'disk waiting unmarked.txt',
    'one written a.txt',
    'one written b.csv.gz',
    'two written a.txt',
    'two written b.csv.gz',
  ]);
  expect([trial.status, trial.json.ok]).toEqual([1, false]);
  expect(outbox().names()).toEqual(['one/a.txt', 'one/b.csv.gz', 'two/x-a.txt', 'two/x-b.csv.gz']);
  expect(trial.json.files.map((file) => file.destination)).toContain(join(outbox().path, 'two/x-a.txt'));
  expect(gunzipSync(outbox().read('one/b.csv.gz')).toString()).toBe('b');

  const guess = await inHome('dev', '--config', 'gateway.yaml', '--once', '--write');
  expect([guess.status, guess.stderr]).toEqual([64, expect.stringContaining('--actor')]);
  expect(look()).toEqual(before);
});

test('--write repeats nothing that the real gateway has sent, and that repeats nothing of the trial', async () => {
  const config = await rig.configPath({
    in: emitterActor({ ...rig.bucketSettings('source', 'gcs://inbox/*'), 'post-action': 'keep' }),
    out: consumerActor({
      ...rig.outbox.settings('target'),
      ...folder('state').settings('state'),
      once: true,
    }),
  });
  await rig.gcs.put('inbox', 'old.txt', Buffer.from('old'));
  await inHome('poll', '--config', config);
  await rig.gcs.put('inbox', 'new.txt', Buffer.from('new'));

  const trial = await inHome('dev', '--config', config, '--once', '--write', '--json');
  expect(outcomes(trial.json.files)).toEqual([
    'in sent new.txt',
    'in skipped old.txt',
    'out written new.txt',
  ]);
  expect([trial.status, rig.outbox.names()]).toEqual([0, ['new.txt']]);
  expect(await rig.acceptedNames()).toEqual(['old.txt']);

  rmSync(join(rig.outbox.path, 'new.txt'));
  await inHome('poll', '--config', config);
  await eventually(async () => {
    await inHome('drain', '--config', config);
    expect(rig.bus.processes().map(({ status }) => status)).toEqual(['success', 'success']);
  }, 60_000);
  expect(rig.outbox.names()).toEqual(['old.txt']);
});

test('--once gives up on a target that keeps failing', async () => {
  rig.inbox.write('a.txt');
  writeNewcomer({
    in: emitterActor(rig.inbox.settings('source')),
    out: consumerActor(rig.bucketSettings('target', 'gcs://no-such-bucket/')),
  });
  const { status, stdout } = await inHome('dev', '--config', 'gateway.yaml', '--once', '--write');
  expect([status, stdout]).toEqual([78, expect.stringMatching(/warning .* again[^]*out +failed a.txt/)]);
});

test('under npm start, emitters alone send each file once, and a request is answered', async () => {
  rig.inbox.write('a.txt');
  writeNewcomer({
    in: emitterActor({ ...rig.inbox.settings('source'), 'source.polling-interval': '100ms' }),
  });
  const { name } = await import(join(ROOT, 'package.json'));
  const env = { npm_lifecycle_event: 'start', npm_package_name: name, INIT_CWD: rig.directory };
  const dev = startCli(['dev', '--config', 'home/gateway.yaml'], { cwd: home.path, env });
  await eventually(() => expect(dev.stdout + dev.stderr).toContain('written a.txt'), 90_000);
  rmSync(join(outbox().path, 'a.txt'));

  const [, config] = /request .*--config (.+)/.exec(dev.stdout);
  const input = seededBytes(700_000);
  const reply = await cli(['request', '--type', 'price', '--config', config], { input });
  expect([reply.status, sha256(reply.bytes)]).toEqual([0, sha256(input)]);
  rig.inbox.write('b.txt');
  await eventually(() => expect(dev.stdout).toContain('written b.txt'));
  dev.child.kill('SIGINT');
  expect(await dev.ended).toMatchObject({ status: 0, stderr: '' });
  expect([outbox().names(), rig.inbox.names(), existsSync(config)]).toEqual([
    ['b.txt'],
    ['a.txt', 'b.txt'],
    false,
  ]);
});

test('a mailbox is listed by a dry run, and refused by a trial and by send', async () => {
  const state = folder('state');
  rig.inbox.write('a.txt');
  const mailbox = { ...state.settings('state'), mailbox: true };
  writeNewcomer({ in: emitterActor({ ...rig.inbox.settings('source'), ...mailbox }) });
  const before = snapshot([rig.inbox, state]);
  expect((await inHome('poll', '--dry-run')).stdout).toContain('send  a.txt');
  const trial = await inHome('dev', '--config', 'gateway.yaml', '--once');
  expect([trial.status, trial.stderr]).toEqual([
    78,
    expect.stringContaining('removes a file as it is downloaded'),
  ]);
  expect(snapshot([rig.inbox, state])).toEqual(before);

  const server = `127.0.0.1:${new URL(rig.gcs.origin).port}`;
  const config = await rig.configPath({ in: emitterActor({ source: `ftp://u:p@${server}/`, ...mailbox }) });
  const sent = await inHome('send', `ftp://${server}/a.txt`, '--config', config);
  expect([sent.status, sent.stderr]).toEqual([64, expect.stringContaining('mailbox')]);
});

test('send takes standard input and a URL, and refuses a name that a consumer would', async () => {
  const config = await rig.configPath({ in: emitterActor(rig.bucketSettings('source', 'gcs://inbox/in/*')) });
  const send = (args, input = '') => cli(['send', ...args, '--config', config, '--json'], { input });
  const content = seededBytes(3_000_000);
  await rig.gcs.put('inbox', 'other/a b.txt', Buffer.from('object'));
  const before = snapshot([], ['other/a b.txt']);

  expect((await send(['-', '--filename', 'piped.bin'], content)).json).toMatchObject({
    bytes: content.length,
  });
  expect((await send(['gs://inbox/other/a%20b.txt'])).status).toBe(0);
  expect(snapshot([], ['other/a b.txt'])).toEqual(before);
  expect((await send(['gcs://inbox/missing'])).json.error.code).toBe('not-found');
  for (const args of [['-'], ['-', '--filename', '../a'], [config, '--filename', 'a\\b']])
    expect((await send(args)).status).toBe(64);

  // What is left of the input must not be sent as if it were the file.
  rig.bus.hooks.output = ({ number, store, refuse }) => (number === 2 ? refuse('restarted') : store());
  const cut = await send(['-', '--filename', 'cut.bin'], content);
  expect([cut.status, cut.json.error.message]).toEqual([75, expect.stringContaining('cannot be read again')]);
  expect((await rig.accepted()).map((file) => [file.header.filename, sha256(file.content)])).toEqual([
    ['piped.bin', sha256(content)],
    ['a b.txt', sha256('object')],
  ]);
});
