import { readFileSync, rmSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { GatewayError } from '../../../shared/common/gateway-error';
import { gate, seededBytes } from '../../support/helpers';
import { emitterActor, fileMessage, folderAt, startRig, type Rig } from '../../support/rig';

let rig: Rig;
beforeEach(async () => (rig = await startRig()));
afterEach(() => rig.stop());

const start = (settings = {}, pattern = '', others = {}) =>
  rig.sources({ ...rig.inbox.settings('source', pattern), ...settings }, others);
const poll = async (settings = {}, pattern = '') => (await start(settings, pattern)).poll();
const write = (...names) => names.forEach((name) => rig.inbox.write(name));
const pathOf = (name) => join(rig.inbox.path, name);
const sent = async () => (await rig.acceptedNames()).sort();
const sourceOf = (sources) => sources.pollers[0].emitter.source.get();
const stateFolder = () => folderAt(join(rig.directory, 'state'));
const refuse = () => Promise.reject(new GatewayError('refused', 'permission denied'));

/** Has the source's `read` ask `disturb` first. */
async function beforeRead(sources, disturb) {
  const source = await sourceOf(sources);
  const read = source.read.bind(source);
  source.read = async function* (file, options) {
    await disturb(file, options);
    yield* read(file, options);
  };
}

describe('unfinished uploads', () => {
  test.each(['a.zip.filepart', 'a.PART', 'a.partial', 'a.crdownload'])('%s waits', async (name) => {
    write(name, 'b');
    expect(await poll()).toMatchObject({ sent: 1, waiting: 1 });
    expect(rig.inbox.names()).toEqual([name]);
  });

  test('are sent if the pattern spells their ending', async () => {
    write('gear.part');
    expect(await poll({}, '*.part')).toMatchObject({ sent: 1, waiting: 0 });
  });

  test('are left alone by an upload event too', async () => {
    const sources = await rig.sources(rig.bucketSettings('source', 'gcs://inbox/'));
    await sources.upload(await rig.gcs.put('inbox', 'a.filepart', 'half'));
    expect([await sent(), rig.gcs.list('inbox').length]).toEqual([[], 1]);
  });
});

describe('a name that the archive has already', () => {
  test.each([
    ['post-action', {}, 2],
    ['on-failure', { 'max-size': 1 }, 0],
  ])('is numbered by %s', async (action, settings, sentCount) => {
    rig.inbox.write('old/statement.xml', 'day 0');
    for (const day of [1, 2]) {
      rig.inbox.write('statement.xml', `day ${day}`);
      await poll({ [action]: 'rename old/{{ .Base }}', ...settings });
    }
    expect(rig.inbox.names().map((name) => [name, rig.inbox.text(name)])).toEqual([
      ['old/statement-1.xml', 'day 1'],
      ['old/statement-2.xml', 'day 2'],
      ['old/statement.xml', 'day 0'],
    ]);
    expect(await sent()).toHaveLength(sentCount);
  });

  test('is numbered in a bucket', async () => {
    await rig.gcs.put('inbox', 'old/a.xml', 'day 0');
    const settings = {
      ...rig.bucketSettings('source', 'gcs://inbox/'),
      'post-action': 'rename old/{{.Base}}',
    };
    await (await rig.sources(settings)).upload(await rig.gcs.put('inbox', 'a.xml', 'day 1'));
    expect(rig.gcs.list('inbox').map(({ name }) => name)).toEqual(['old/a-1.xml', 'old/a.xml']);
  });

  test('is not numbered into a name that the source matches', async () => {
    write('a-0.xml');
    rig.inbox.write('done.xml', 'older');
    const summary = await poll({ 'post-action': 'rename done.xml' }, '*-*.xml');
    expect(summary.errors).toMatchObject([{ code: 'bad-name', message: expect.stringContaining('loop') }]);
    expect(rig.inbox.names()).toEqual(['a-0.xml', 'done.xml']);
  });
});

describe('receipts', () => {
  /** As SFTP and FTP tell versions apart. */
  async function bySizeAndTime(sources) {
    const source = await sourceOf(sources);
    const real = Object.create(Object.getPrototypeOf(source), Object.getOwnPropertyDescriptors(source));
    const coarse = (file) => file && { ...file, version: `${file.size}-${file.modifiedMs}` };
    source.stat = async (path) => coarse(await real.stat(path));
    source.list = async function* (...args) {
      for await (const file of real.list(...args)) yield coarse(file);
    };
    source.read = async function* ({ path }) {
      yield readFileSync(pathOf(path));
    };
    source.remove = refuse;
    return sources;
  }
  const put = (content) => (rig.inbox.write('a', content), utimesSync(pathOf('a'), 1000, 1000));

  test.each([
    ['in the state', true],
    ['in memory', false],
  ])('one %s goes with its file, so that a lookalike is sent', async (_, hasState) => {
    const instance = async () => bySizeAndTime(await start(hasState ? stateFolder().settings('state') : {}));
    const only = await instance();
    const pass = async () => (hasState ? await instance() : only).poll();
    put('first');
    await pass();
    rmSync(pathOf('a'));
    await pass();
    expect(stateFolder().records()).toEqual([]);
    put('other');
    await pass();
    expect((await rig.accepted()).map(({ content }) => String(content))).toEqual(['first', 'other']);
  });

  describe('of kept files', () => {
    const keep = () => ({ ...stateFolder().settings('state'), 'post-action': 'keep' });
    beforeEach(async () => (write('a.xml', 'b.pdf'), await poll(keep())));

    test('go with their files', async () => {
      rmSync(pathOf('a.xml'));
      await poll(keep());
      expect(stateFolder().records()).toHaveLength(2);
    });

    test('stay while the pattern is narrower', async () => {
      await poll(keep(), '*.pdf');
      expect(await poll(keep())).toMatchObject({ sent: 0 });
    });

    test.each([
      ['shows nothing', Infinity, () => false],
      ['leaves a file out once', 1, ({ path }) => path === 'a.xml'],
    ])('stay when the server %s', async (_, lies, isShown) => {
      const sources = await start(keep());
      const source = await sourceOf(sources);
      const list = source.list.bind(source);
      source.list = async function* (...args) {
        const isLying = lies-- > 0;
        for await (const file of list(...args)) if (!isLying || isShown(file)) yield file;
      };
      await sources.poll();
      expect(await poll(keep())).toMatchObject({ sent: 0 });
    });
  });

  test('the fault of a file is forgotten with it', async () => {
    write('a');
    const sources = await start({ 'max-size': 1 });
    await sources.poll();
    const { setbacks } = sources.pollers[0].emitter.claims;
    expect(setbacks.size).toBe(1);
    rmSync(pathOf('a'));
    await sources.poll();
    expect(setbacks.size).toBe(0);
  });
});

describe("a server's word that is wrong", () => {
  test.each(['not-found', 'changed'])('%s for a file that it still lists is reported', async (code) => {
    write('a');
    const sources = await start();
    await beforeRead(sources, () => Promise.reject(new GatewayError(code, 'so it says')));
    expect(await sources.poll()).toMatchObject({
      remaining: 1,
      skipped: 0,
      errors: [{ file: 'a', temporary: true, message: expect.stringContaining('still lists') }],
    });
  });

  test.each([
    ['a delete', false],
    ['a delete and a look', true],
  ])('"not found" to %s does not make it send the file again', async (_, hidesFile) => {
    write('a');
    const sources = await start();
    const source = await sourceOf(sources);
    source.remove = () => Promise.reject(new GatewayError('not-found', 'no such file'));
    if (hidesFile) source.stat = async () => undefined;
    for (let pass = 0; pass < 2; pass++) expect((await sources.poll()).errors).toMatchObject([{ file: 'a' }]);
    expect(await sent()).toEqual(['a']);
  });

  test('a size of 0 does not make skip-empty leave a file for good', async () => {
    write('a');
    rig.inbox.write('empty', '');
    const sources = await start({ 'skip-empty': true });
    const source = await sourceOf(sources);
    const list = source.list.bind(source);
    source.list = async function* (...args) {
      for await (const file of list(...args)) yield { ...file, size: 0, sizeUnknown: true };
    };
    expect(await sources.poll()).toMatchObject({ sent: 1, skipped: 1, errors: [] });
    const [{ header, content }] = await rig.accepted();
    expect([header.size, String(content), rig.inbox.names()]).toEqual([undefined, 'content of a', ['empty']]);
  });

  test('a time in the future is reported, since min-age would wait for it', async () => {
    write('a');
    utimesSync(pathOf('a'), 0, Date.now() / 1000 + 5 * 3600);
    expect(await poll({ 'min-age': '10m' })).toMatchObject({
      waiting: 1,
      errors: [{ file: 'a', message: expect.stringContaining('in the future') }],
    });
  });
});

describe('markers', () => {
  const shared = { 'done-file': '{{ .Dir }}/{{ .WithoutExt }}.ok' };

  test.each([
    ['the same root', () => rig.inbox.settings('source', 'in/*.pdf')],
    ['another root', () => folderAt(pathOf('in')).settings('source', '*.pdf')],
  ])('one goes with the last file of any emitter, under %s', async (_, other) => {
    write('in/a.xml', 'in/a.pdf', 'in/a.ok');
    const sources = await start(shared, 'in/*.xml', { in2: emitterActor({ ...other(), ...shared }) });
    await sources.poll();
    expect(rig.inbox.names()).toEqual(['in/a.ok', 'in/a.pdf']);
    await sources.pollers[1].poll(rig.call);
    expect([await sent(), rig.inbox.names()]).toEqual([['a.pdf', 'a.xml'], []]);
  });

  test('one stays with a file that on-failure could not move', async () => {
    write('a', 'a.done');
    const sources = await start({
      'done-file': '{{ .Full }}.done',
      'max-size': 1,
      'on-failure': 'rename failed/{{ .Base }}',
    });
    (await sourceOf(sources)).rename = refuse;
    const { errors } = await sources.poll();
    expect(rig.inbox.names()).toEqual(['a', 'a.done']);
    expect(errors.map(({ code }) => code)).toEqual(['too-large', 'refused']);
  });

  test.each([
    ['overwrite', 'old', ''],
    ['overwrite', 'old', 'a note of the partner'],
    ['fail', 'new', ''],
  ])('a consumer under %s writes one anew', async (ifExists, existing, note) => {
    rig.outbox.write('a', existing);
    rig.outbox.write('a.done', note);
    utimesSync(join(rig.outbox.path, 'a.done'), 1000, 1000);
    await rig.emit(fileMessage({ filename: 'a' }, 'new'));
    await (await rig.destinations({ 'done-file': '{{ .Full }}.done', 'if-exists': ifExists })).drain();
    const timeOf = (name) => statSync(join(rig.outbox.path, name)).mtimeMs;
    expect(timeOf('a.done')).toBeGreaterThanOrEqual(timeOf('a'));
    expect(rig.outbox.text('a.done')).toBe(note);
  });

  test.each(['...csv', '..csv', '.csv'])('the name %s does not move one', async (filename) => {
    await rig.emit(fileMessage({ filename }, 'text'));
    const settings = {
      ...rig.outbox.settings('target', 'in/'),
      'done-file': '{{.Dir}}/{{.WithoutExt}}/_SUCCESS',
    };
    expect(await (await rig.destinations(settings)).drain()).toMatchObject({ failed: 1 });
    expect(rig.outbox.names()).toEqual([]);
  });
});

describe('order', () => {
  const LARGE = ['a1', 'a2', 'a3', 'a4'];

  /** A pass whose time runs out once each place is held by a file that never ends. */
  async function passOutOfTime(sources) {
    const time = new AbortController();
    let held = 0;
    await beforeRead(sources, async ({ path }, { signal }) => {
      if (!LARGE.includes(path) || time.signal.aborted) return;
      const givenUp = new Promise((_, reject) =>
        signal.addEventListener('abort', () => reject(signal.reason)),
      );
      if (++held === 4) time.abort(new GatewayError('timeout', 'the invocation timed out'));
      await givenUp;
    });
    return sources.poll({ stop: time.signal, signal: time.signal });
  }

  test('large files that outlast the time are named, and small ones pass them', async () => {
    for (const name of LARGE) rig.inbox.write(name, seededBytes(2_000_000));
    write('x', 'y', 'z');
    const summary = await passOutOfTime(await start());
    expect(summary).toMatchObject({ sent: 3, remaining: 4, stopped: 'time' });
    expect(summary.errors.map(({ file }) => file).sort()).toEqual(LARGE);
  });

  test.each([
    ['the same instance', () => rig.inbox.settings('source'), false],
    [
      'a new one with state',
      () => ({ ...rig.inbox.settings('source'), ...stateFolder().settings('state') }),
      true,
    ],
    ['a new one on a bucket', () => rig.bucketSettings('source', 'gcs://inbox/'), true],
  ])('files that were cut short go last for %s', async (_, settings, isNew) => {
    for (const name of [...LARGE, 'w', 'x', 'y', 'z']) {
      write(name);
      await rig.gcs.put('inbox', name, name);
    }
    const instance = () => rig.sources({ ...settings(), 'max-files': 4 });
    const first = await instance();
    expect(await passOutOfTime(first)).toMatchObject({ sent: 0 });
    await (isNew ? await instance() : first).poll();
    expect(await sent()).toEqual(['w', 'x', 'y', 'z']);
  });

  test('concurrency: 1 keeps it through passing faults', async () => {
    const names = ['1', '2', '3', '4', '5', '6', '7', '8'];
    write(...names);
    const sources = await start({ concurrency: 1 });
    let faults = 4;
    await beforeRead(sources, () => faults-- > 0 && Promise.reject(new GatewayError('unavailable', 'busy')));
    expect(await sources.poll()).toMatchObject({ sent: 0, remaining: 8, stopped: 'errors' });
    for (let pass = 0; pass < 4; pass++) await sources.poll();
    expect(await rig.acceptedNames()).toEqual(names);
  });
});

test.each([
  [{ size: 2000 }, 'max-size'],
  [{ location: { type: 's3' } }, 's3'],
])('each file of an envelope with %j is named', async (header, cause) => {
  await rig.emit(...['a', 'b', 'c'].map((filename) => fileMessage({ filename, ...header }, 'text')));
  await (await rig.destinations({ 'max-size': 1000 })).drain();
  expect(rig.bus.processes()[0].messages.map(({ text }) => text)).toEqual(
    ['a', 'b', 'c'].map((name) => expect.stringMatching(new RegExp(`^${name}: .*${cause}`))),
  );
});

test('a file that outlasts the poll, or waits behind one that fails, is reported as stuck', async () => {
  write('a', 'b');
  for (const name of ['a', 'b']) utimesSync(pathOf(name), 1000, 1000);
  const time = new AbortController();
  const sources = await start({ concurrency: 1 });
  await beforeRead(sources, () => time.abort(new GatewayError('timeout', 'the invocation timed out')));
  await sources.poll({ stop: time.signal, signal: time.signal });
  expect(rig.logs.filter(({ event }) => event === 'file-stuck').map(({ file }) => file)).toEqual(['a', 'b']);
});

describe.each([
  ['in one instance', false],
  ['across instances', true],
])('a version that a newer one has overtaken and removed is not completed after it, %s', (_, hasState) => {
  const instance = () => start(hasState ? stateFolder().settings('state') : {});

  /** Replaces the file in the middle of its send, which goes on once `sendNewer` has ended. */
  async function expectOnlyNewer(first, sendNewer) {
    rig.inbox.write('a', seededBytes(3_000_000));
    rig.bus.hooks.output = async ({ number, store }) => {
      if (number !== 2) return store();
      rmSync(pathOf('a'));
      rig.inbox.write('a', 'newer');
      await sendNewer();
      return store();
    };
    await first.poll();
    expect((await rig.accepted()).map(({ content }) => content.length)).toEqual(['newer'.length]);
  }

  test('by a later poll', async () => {
    const first = await instance();
    await expectOnlyNewer(first, async () => (hasState ? await instance() : first).poll());
  });

  test('by a poll that had read the state before the older was claimed', async () => {
    const first = await instance();
    const second = hasState ? await instance() : first;
    const [isListing, isReplaced] = [gate(), gate()];
    const source = await sourceOf(second);
    const list = source.list.bind(source);
    source.list = async function* (...options) {
      source.list = list;
      isListing.open();
      await isReplaced;
      yield* list(...options);
    };
    const polling = second.poll();
    await isListing;
    await expectOnlyNewer(first, () => (isReplaced.open(), polling));
  });
});
