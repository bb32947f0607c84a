import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { GatewayError } from '../../../shared/common/gateway-error';
import { loadConfig } from '../../../shared/config/load-config';
import { ContentId } from '../../../shared/gateway/consume/content-id';
import { Target } from '../../../shared/gateway/consume/target';
import { inChunks } from '../../support/helpers';
import { consumerActor, fileMessage, folderAt, startRig, type Rig } from '../../support/rig';
import { startScriptedFtp } from '../../support/servers/scripted-ftp';
import { startScriptedSsh } from '../../support/servers/ssh-scripted';

let rig: Rig;
beforeEach(async () => (rig = await startRig()));
afterEach(() => (jest.restoreAllMocks(), rig.stop()));

const state = () => folderAt(join(rig.directory, 'state'));

/** `collect` takes every file that is not hidden, as a partner does, and gives each as `name=content`. */
function inFolder(folder, settings) {
  const collect = () =>
    folder
      .names()
      .filter((name) => !name.startsWith('.'))
      .map((name) => [`${name}=${folder.text(name)}`, rmSync(join(folder.path, name))][0]);
  return { settings, collect, hidden: () => folder.names().filter((name) => name.startsWith('.')) };
}

const TARGETS = {
  disk: async () => inFolder(rig.outbox, rig.outbox.settings('target')),
  async sftp(...quirks) {
    const server = await rig.teardown.own(startScriptedSsh({ quirks }));
    return { server, ...inFolder(folderAt(server.root), server.settings('target')) };
  },
  async ftp() {
    const server = await startScriptedFtp();
    rig.teardown.add(async () => server.stop());
    const paths = (isHidden) =>
      [...server.files.keys()].filter((path) => path.startsWith('/.') === isHidden).sort();
    const take = (path) => [`${path.slice(1)}=${server.files.get(path)}`, server.files.delete(path)][0];
    return {
      settings: { target: server.url },
      collect: () => paths(false).map(take),
      hidden: () => paths(true),
    };
  },
  bucket: async () => ({
    settings: rig.bucketSettings('target', 'gcs://outbox/'),
    collect: () =>
      rig.gcs
        .list('outbox')
        .map(({ name }) => [`${name}=${rig.gcs.get('outbox', name)}`, rig.gcs.delete('outbox', name)][0]),
    hidden: () => [],
  }),
};

/** A new instance's target. `disturb` may wrap the `write` of its filesystem. */
async function writer(target, settings = {}, disturb?) {
  const all = {
    ...target.settings,
    ...('state' in settings ? {} : rig.bucketSettings('state', 'gcs://state/')),
    once: true,
    ...settings,
  };
  const [config] = loadConfig(await rig.configPath({ out: consumerActor(all) }), {}).consumers;
  const open = async (guard) => {
    const filesystem = await config.target.open(guard);
    const write = filesystem.write.bind(filesystem);
    if (disturb)
      filesystem.write = (path, content, options) =>
        path.includes('.xbus1') ? write(path, content, options) : disturb(write, path, content, options);
    return filesystem;
  };
  const instance = new Target({ ...config, target: { ...config.target, open } });
  rig.teardown.add(() => instance.close());
  return (content = 'pay', header = {}, identity = content, ifExists?) => {
    const contentId = new ContentId(
      { header: { filename: 'a', ...header }, content: inChunks(content) },
      false,
    );
    return instance.deliver(contentId.file, { envelopeId: '', eventId: identity, contentId, ifExists });
  };
}

/** Starts a write that stands still at `step`, as a killed or frozen writer's does. Resolves to what wakes it. */
async function frozenAt(step, target, settings = {}, ...file) {
  let [reached, wake] = [];
  const isReached = new Promise((resolve) => (reached = resolve));
  const isWoken = new Promise((resolve) => (wake = resolve));
  const at = (name) => (name === step ? (reached(), isWoken) : undefined);
  const deliver = await writer(
    target,
    settings,
    async (write, path, content, { beforePublish, ...options }) => {
      const hook = async (ticket) => (
        await at('before the intent'),
        await beforePublish(ticket),
        at('before the file appears')
      );
      const written = await write(path, content, { ...options, beforePublish: beforePublish && hook });
      await at('after the file appears');
      return written;
    },
  );
  const outcome = deliver(...file).catch((error) => error);
  rig.teardown.add(async () => void (await (wake(), outcome)));
  await Promise.race([isReached, outcome.then((early) => Promise.reject(early))]);
  return () => (wake(), outcome);
}

const PART = expect.stringMatching(/^\/?\.xbus1-\w{20}\.part$/);
const STEPS = ['before the intent', 'before the file appears', 'after the file appears'];
const at = (day) => ({ modified: `2026-01-0${day}T00:00:00Z` });

describe.each(Object.keys(TARGETS))('on %s', (kind) => {
  let target;
  beforeEach(async () => (target = await TARGETS[kind]()));
  /** A write that was withdrawn stays under a temporary name, for the sweep. */
  const withdrawn = (count) => Array(kind === 'bucket' ? 0 : count).fill(PART);

  test.each(['overwrite', 'number', 'fail'])(
    'a file that was collected is not written again under %s',
    async (ifExists) => {
      const [first, second] = [
        await writer(target, { 'if-exists': ifExists }),
        await writer(target, { 'if-exists': ifExists }),
      ];
      expect([(await first()).status, target.collect()]).toEqual(['written', ['a=pay']]);
      expect([(await second()).status, target.collect()]).toEqual(['identical', []]);
      expect([(await second('next')).status, target.collect(), target.hidden()]).toEqual([
        'written',
        ['a=next'],
        [],
      ]);
    },
  );

  describe.each(['overwrite', 'fail'])('under %s', (ifExists) => {
    test.each(STEPS)('a writer that stops %s, and wakes later, leaves one copy', async (step) => {
      const wake = await frozenAt(step, target, { 'if-exists': ifExists });
      const copies = target.collect();
      await (
        await writer(target, { 'if-exists': ifExists })
      )();
      copies.push(...target.collect());
      expect(copies).toEqual(['a=pay']);
      expect((await wake()).temporary).not.toBe(false);
      expect([target.collect(), target.hidden()]).toEqual([[], []]);
    });
  });

  test('instances that race leave one copy', async () => {
    const writers = await Promise.all([1, 2, 3].map(() => writer(target, state().settings('state'))));
    const copies = [];
    for (const content of ['1', '2', '3']) {
      const untilDone = (deliver) =>
        deliver(content).catch((error) => (error.temporary ? untilDone(deliver) : Promise.reject(error)));
      await Promise.all(
        writers.map(async (deliver) => (await untilDone(deliver), copies.push(...target.collect()))),
      );
    }
    expect(copies).toEqual(['a=1', 'a=2', 'a=3']);
  });

  test('a write that loses its name is written under the next, once', async () => {
    const wake = await frozenAt('before the file appears', target, { 'if-exists': 'number' });
    const deliver = await writer(target, { 'if-exists': 'number' });
    await deliver('other');
    expect(await wake()).toMatchObject({ temporary: true });
    await deliver();
    expect([target.collect().sort(), target.hidden()]).toEqual([['a-1=pay', 'a=other'], withdrawn(1)]);
  });

  describe.each([true, false])('if-exists: newer, with once %s', (once) => {
    const settings = { 'if-exists': 'newer', once };

    test('replaces only with a later file, and one without a time counts as the newest', async () => {
      const deliver = await writer(target, settings);
      const statuses = [];
      for (const [content, header] of [
        ['2', at(2)],
        ['1', at(1)],
        ['2b', at(2)],
        ['3', at(3)],
        ['timeless', {}],
        ['4', at(4)],
      ]) {
        statuses.push((await deliver(content, header)).status);
      }
      expect(statuses).toEqual(['written', 'outdated', 'outdated', 'written', 'written', 'outdated']);
      expect(target.collect()).toEqual(['a=timeless']);
    });

    test.each(STEPS)('an older writer that stops %s never replaces the newer file', async (step) => {
      const wake = await frozenAt(step, target, settings, 'old', at(1));
      const deliver = await writer(target, settings);
      await deliver('new', at(2));
      expect((await wake()).temporary).not.toBe(false);
      await deliver('old', at(1));
      expect([target.collect(), target.hidden()]).toEqual([['a=new'], withdrawn(Number(step !== STEPS[2]))]);
    });

    test.each(STEPS)('a writer that stops %s does not keep out its own retry', async (step) => {
      await frozenAt(step, target, settings, 'new', at(2));
      await (
        await writer(target, settings)
      )('new', at(2));
      expect(target.collect()).toEqual(['a=new']);
    });
  });
});

test.each(['overwrite', 'newer'])(
  'under %s, a writer is in no doubt when a retry has renamed its file, and failed to record that',
  async (ifExists) => {
    const [target, settings] = [await TARGETS.disk(), { 'if-exists': ifExists }];
    const wake = await frozenAt('before the file appears', target, settings, 'old', at(1));
    const fix = rig.gcs.onCall(() => (rig.outbox.names().includes('a') ? { status: 403 } : undefined));
    await expect((await writer(target, settings))('old', at(1))).rejects.toMatchObject({ temporary: true });
    fix();
    expect([await wake(), target.collect()]).toEqual([{ status: 'written', path: 'a' }, ['a=old']]);
  },
);

describe.each(['overwrite', 'newer'])('a write that a refused retry has withdrawn, under %s', (ifExists) => {
  let target, wake, deliver;
  beforeEach(async () => {
    target = await TARGETS.sftp();
    const settings = { 'if-exists': ifExists };
    wake = await frozenAt('before the file appears', target, settings, 'pay', at(1));
    deliver = await writer(target, settings);
    target.server.quirks.RENAME = ({ refuse }) => refuse(3);
    await expect(deliver('pay', at(1))).rejects.toMatchObject({ code: 'refused' });
    delete target.server.quirks.RENAME;
  });

  test('is tried again', async () => {
    expect([await wake(), target.collect()]).toMatchObject([{ code: 'busy', temporary: true }, []]);
    expect([(await deliver('pay', at(1))).status, target.collect()]).toEqual(['written', ['a=pay']]);
  });

  test('does not pass for written once a rival has put that in doubt', async () => {
    // As a second retry leaves it, whose removal of the temporary file came too late.
    const { name } = rig.gcs.list('state').find(({ name }) => /\/\w+\.0\.json$/.test(name));
    const record = { ...JSON.parse(rig.gcs.get('state', name)), status: 'doubtful' };
    await rig.gcs.put('state', name, JSON.stringify(record));
    expect([await wake(), target.collect()]).toMatchObject([{ code: 'uncertain' }, []]);
  });
});

test("a writer who meets a rival's doubt at its intent shares it under if-exists: newer", async () => {
  const target = await TARGETS.disk();
  const settings = { 'if-exists': 'newer' };
  const wakeLate = await frozenAt('before the intent', target, settings, 'pay', at(1));
  const [ownPart] = target.hidden();
  const wakeRival = await frozenAt('before the file appears', target, settings, 'pay', at(1));
  rmSync(
    join(
      rig.outbox.path,
      target.hidden().find((name) => name !== ownPart),
    ),
  );
  const outcomes = [await wakeRival(), await wakeLate(), target.collect()];
  expect(outcomes).toMatchObject([{ code: 'uncertain' }, { code: 'uncertain' }, []]);
});

test('an outdated file that a rival has withdrawn does not pass for written', async () => {
  const target = await TARGETS.disk();
  const settings = { 'if-exists': 'newer' };
  const deliver = await writer(target, settings);
  let isFirst = true;
  // Between its intent and its look at the newest time.
  rig.gcs.onCall(({ operation, name }) => {
    if (operation !== 'upload' || !name.includes('/once/') || !isFirst) return undefined;
    isFirst = false;
    return { beforeReply: async () => (await deliver('new', at(2)), deliver('old', at(1))) };
  });
  expect((await (await writer(target, settings))('old', at(1))).status).toBe('outdated');
  expect([target.collect(), target.hidden()]).toEqual([['a=new'], [PART]]);
});

describe('where the target cannot tell', () => {
  const UNCERTAIN = { code: 'uncertain', message: expect.stringContaining('may have arrived') };
  const inPlace = { 'temp-name': false };

  test('a write under the real name that was cut short is never repeated', async () => {
    const target = await TARGETS.disk();
    await frozenAt('after the file appears', target, inPlace);
    expect(target.collect()).toEqual(['a=pay']);
    await expect((await writer(target, inPlace))()).rejects.toMatchObject(UNCERTAIN);
    expect(target.collect()).toEqual([]);
  });

  test.each([
    ['before any byte left is retried', async () => {}, { code: 'unavailable' }, ['a=pay']],
    ['later is not', (content) => content.next(), UNCERTAIN, []],
  ])('one that fails %s', async (_, before, failure, copies) => {
    const target = await TARGETS.disk();
    const fail = async (_write, _path, content) => (
      await before(content),
      Promise.reject(new GatewayError('unavailable', 'cut'))
    );
    await expect((await writer(target, inPlace, fail))()).rejects.toMatchObject(failure);
    await (await writer(target, inPlace))().catch(() => {});
    expect(target.collect()).toEqual(copies);
  });

  test('a server that collects the temporary file gets one copy, and each replay says so', async () => {
    const target = await TARGETS.sftp('collect-on-close');
    for (let count = 0; count < 2; count++)
      await expect((await writer(target))()).rejects.toMatchObject(UNCERTAIN);
    expect(target.server.collected).toHaveLength(1);
  });

  test('a temporary file that may have been swept is not taken for one that was renamed', async () => {
    const target = await TARGETS.disk();
    await frozenAt('before the file appears', target);
    rmSync(join(rig.outbox.path, target.hidden()[0]));
    jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 25 * 3_600_000);
    await expect((await writer(target))()).rejects.toMatchObject(UNCERTAIN);
  });

  test('a temporary file that goes after the intent, with no rival about, is not taken for delivered', async () => {
    const target = await TARGETS.disk();
    const wake = await frozenAt('before the file appears', target);
    rmSync(join(rig.outbox.path, target.hidden()[0]));
    expect(await wake()).toMatchObject(UNCERTAIN);
  });

  test('a temporary file that goes as it loses its name is not taken for delivered', async () => {
    const target = await TARGETS.sftp();
    const wake = await frozenAt('before the file appears', target, { 'if-exists': 'number' });
    const [part] = target.hidden();
    folderAt(target.server.root).write('a', 'other');
    target.server.quirks.RENAME = ({ serve }) =>
      serve(rmSync(join(target.server.root, part), { force: true }));
    expect(await wake()).toMatchObject(UNCERTAIN);
  });

  test('other content under a known origin is not dropped in silence', async () => {
    const deliver = await writer(await TARGETS.disk());
    await deliver('pay 10', {}, 'origin');
    await expect(deliver('pay 99', {}, 'origin')).rejects.toMatchObject({ code: 'uncertain' });
  });
});

test('a name that a server calls taken, and never shows, is not tried for ever', async () => {
  const refuse = () => Promise.reject(new GatewayError('exists', 'a already exists'));
  const deliver = await writer(await TARGETS.disk(), { 'if-exists': 'number' }, refuse);
  const codes = [];
  for (let count = 0; count < 4; count++) codes.push((await deliver().catch((error) => error)).code);
  expect(codes).toEqual(['busy', 'busy', 'busy', 'exists']);
});

test('a marker is written once, also by the writer who finishes the file', async () => {
  const target = await TARGETS.disk();
  const settings = { 'done-file': '{{ .Full }}.ok' };
  await frozenAt('after the file appears', target, settings);
  const deliver = await writer(target, settings);
  await deliver();
  expect(rig.outbox.names()).toEqual(['a', 'a.ok']);
  rmSync(join(rig.outbox.path, 'a.ok'));
  await deliver();
  expect(rig.outbox.names()).toEqual(['a']);
});

describe('through the bus', () => {
  const drain = async (settings = {}) =>
    (await rig.destinations({ ...state().settings('state'), once: true, ...settings })).drain();
  const emit = (header = {}) => rig.emit(fileMessage({ filename: 'a', ...header }, 'pay'));

  test('a file is known by its origin, or else by its event', async () => {
    for (const header of [{ origin: 'x' }, { origin: 'x' }, {}, {}]) await emit(header);
    expect(await drain()).toMatchObject({ succeeded: 4, written: 3, skipped: 1 });
    for (const { id } of rig.bus.processes()) rig.bus.replay(id);
    expect(await drain()).toMatchObject({ succeeded: 4, written: 0, skipped: 4 });
  });

  test('an outdated file is a warning on the bus', async () => {
    for (const day of [2, 1]) await emit(at(day));
    await drain({ 'if-exists': 'newer', concurrency: 1 });
    expect(rig.bus.processes()[1]).toMatchObject({
      status: 'success',
      messages: [{ text: expect.stringContaining('at least as new') }],
    });
  });

  test('files wait while the state is down', async () => {
    await emit();
    const settings = { ...rig.bucketSettings('state', 'gcs://missing/'), once: true };
    expect(await (await rig.destinations(settings)).drain()).toMatchObject({ failed: 0, stopped: 'errors' });
    expect(rig.outbox.names()).toEqual([]);
  });

  test('records are pruned after once-for, and not before', async () => {
    await emit({ origin: 'x' });
    await drain();
    await sleep(20);
    await drain();
    expect(
      state()
        .records()
        .map((name) => JSON.parse(state().text(name))),
    ).toMatchObject([{ format: 1, status: 'done', path: 'a' }]);
    await drain({ 'once-for': '10ms' });
    expect(state().records()).toEqual([]);
  });

  test.each([{ once: true }, { 'if-exists': 'newer' }])('%j needs state', async (settings) => {
    await expect(rig.destinations(settings)).rejects.toThrow(/needs state/);
  });
});

test.each(['disk', 'sftp'])(
  'a folder that goes with the temporary file is no proof of delivery on %s',
  async (kind) => {
    const target = await TARGETS[kind]();
    const header = { filename: 'day/a' };
    const wake = await frozenAt('before the file appears', target, {}, 'pay', header);
    rmSync(join(target.server?.root ?? rig.outbox.path, 'day'), { recursive: true });
    const outcomes = [await (await writer(target))('pay', header).catch((error) => error), await wake()];
    expect(outcomes).toMatchObject([{ code: 'uncertain' }, { code: 'uncertain' }]);
  },
);

test('a slow writer does not write a marker that a rival has written', async () => {
  const target = await TARGETS.disk();
  const settings = { 'done-file': '{{ .Full }}.ok' };
  const wake = await frozenAt('after the file appears', target, settings);
  await (
    await writer(target, settings)
  )();
  expect(target.collect()).toEqual(['a=pay', 'a.ok=']);
  await wake();
  expect(target.collect()).toEqual([]);
});

describe('if-exists: newer alone', () => {
  const settings = { 'if-exists': 'newer', once: false };

  test('does not skip files because one was dated in the future', async () => {
    const deliver = await writer(await TARGETS.disk(), settings);
    await deliver('1', { modified: '2106-02-07T06:28:15Z' });
    await expect(deliver('2', at(2))).rejects.toMatchObject({
      code: 'exists',
      message: expect.stringContaining('newest/'),
    });
  });

  test('writes the marker on a retry', async () => {
    const target = await TARGETS.disk();
    const marked = { ...settings, 'done-file': '{{ .Full }}.ok' };
    const failMarker = (write, path, ...rest) =>
      path === 'a.ok' ? Promise.reject(new GatewayError('unavailable', 'cut')) : write(path, ...rest);
    await expect((await writer(target, marked, failMarker))('1', at(1))).rejects.toThrow('cut');
    await (
      await writer(target, marked)
    )('1', at(1));
    expect(target.collect()).toEqual(['a=1', 'a.ok=']);
  });

  test.each([
    ['fail', 'outdated', []],
    ['overwrite', 'written', ['a=old']],
  ])("holds for an operator's %s too", async (ifExists, status, copies) => {
    const target = await TARGETS.disk();
    const deliver = await writer(target, settings);
    await deliver('new', at(2));
    target.collect();
    expect([(await deliver('old', at(1), 'old', ifExists)).status, target.collect()]).toEqual([
      status,
      copies,
    ]);
  });
});
