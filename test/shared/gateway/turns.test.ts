import { join } from 'node:path';
import { GatewayError } from '../../../shared/common/gateway-error';
import { NrpcError } from '../../../shared/nrpc';
import { eventually, gate, seededBytes } from '../../support/helpers';
import { folderAt, startRig, type Rig } from '../../support/rig';

// Two instances that both run a post-action could hit the partner's next file. So while one is held up in its
// post-action, the file must stay, whatever the others do.

let rig: Rig;
beforeEach(async () => (rig = await startRig()).inbox.write('a', 'text'));
afterEach(() => (jest.restoreAllMocks(), rig.stop()));

const state = () => folderAt(join(rig.directory, 'state'));
const receiptName = () =>
  state()
    .names()
    .find((name) => name.endsWith('.json'));
const receipt = () => JSON.parse(state().text(receiptName()));
const drain = async () => (await rig.destinations()).drain();

describe.each([
  ['delete', 'remove', []],
  ['rename sent/{{ .Base }}', 'rename', ['sent/a']],
])('outside a bucket, post-action: %s', (action, method, namesAfter) => {
  const instance = (settings = {}) =>
    rig.sources({
      ...rig.inbox.settings('source'),
      ...state().settings('state'),
      'post-action': action,
      ...settings,
    });

  /** Polls as far as the post-action, and resolves to a function that lets it end. */
  async function holdUp(settings = {}) {
    const slow = await instance(settings);
    const filesystem = await slow.pollers[0].emitter.source.get();
    const [apply, reached, mayGo] = [filesystem[method].bind(filesystem), gate(), gate()];
    filesystem[method] = (...words) => (reached.open(), mayGo.then(() => apply(...words)));
    const polling = slow.poll();
    await reached;
    return () => (mayGo.open(), polling);
  }

  async function expectLeftTo(letEnd, settings = {}) {
    await (await instance(settings)).poll();
    const namesMeanwhile = rig.inbox.names();
    expect(await letEnd()).toMatchObject({ errors: [] });
    expect([namesMeanwhile, rig.inbox.names()]).toEqual([['a'], namesAfter]);
  }

  /** Leaves a file that has been delivered, and is still marked as unconfirmed. */
  async function deliverUnseen() {
    const stop = new AbortController();
    rig.bus.once('accepted', () => stop.abort());
    await (await instance({ confirm: 'delivered' })).poll({ stop: stop.signal });
    await drain();
  }

  test.each(['accepted', 'delivered'])('is left to one instance under confirm: %s', async (confirm) => {
    if (confirm === 'delivered') await deliverUnseen();
    await expectLeftTo(await holdUp({ confirm }), { confirm });
    expect([await rig.acceptedNames(), state().names()]).toEqual([['a'], []]);
  });

  test.each(['sending', 'unconfirmed'])(
    'is left to one of two that read the same dead %s claim, in the same millisecond',
    async (status) => {
      const settings = { confirm: 'delivered' };
      await deliverUnseen();
      state().write(receiptName(), JSON.stringify({ ...receipt(), format: 1, status }));
      jest.spyOn(Date, 'now').mockReturnValue(Date.now());
      const late = await instance(settings);
      const { state: records } = late.pollers[0].emitter.claims;
      const swap = records.swap.bind(records);
      let letEnd;
      records.swap = async (...words) => ((letEnd ??= await holdUp(settings)), swap(...words));
      await late.poll();
      await expectLeftTo(letEnd, settings);
    },
  );

  test.each([
    ['has heard of the delivery', true],
    ['has sent the file again', false],
  ])('is left to a rival who %s while the sender was frozen', async (_, isDelivered) => {
    const now = Date.now.bind(Date);
    let letEnd;
    rig.bus.hooks.output = async ({ store }) => {
      rig.bus.hooks.output = undefined;
      const acknowledgement = await store();
      if (isDelivered) await drain();
      jest.spyOn(Date, 'now').mockImplementation(() => now() + 61_000);
      letEnd = await holdUp();
      return acknowledgement;
    };
    await (await instance()).poll();
    await expectLeftTo(letEnd);
  });

  test('leaves no receipt behind if a rival has already ended it', async () => {
    const settings = { confirm: 'delivered' };
    await deliverUnseen();
    const late = await instance(settings);
    const { state: records } = late.pollers[0].emitter.claims;
    const swap = records.swap.bind(records);
    records.swap = async (...words) => (await (await instance(settings)).poll(), swap(...words));
    expect(await late.poll()).toMatchObject({ errors: [] });
    expect([rig.inbox.names(), state().names()]).toEqual([namesAfter, []]);
  });

  test.each([
    ['goes ahead while the claim lasts', 0, namesAfter],
    ['waits once the claim has expired', 61_000, ['a']],
  ])('%s, if state fails after the send', async (_, laterMs, names) => {
    const sender = await instance();
    const now = Date.now.bind(Date);
    rig.bus.once('accepted', () => {
      sender.pollers[0].emitter.claims.state.swap = () => Promise.reject(new Error('down'));
      jest.spyOn(Date, 'now').mockImplementation(() => now() + laterMs);
    });
    const { errors } = await sender.poll();
    expect([rig.inbox.names(), errors.length]).toEqual([names, laterMs > 0 ? 1 : 0]);
  });

  test('is called off when its claim expires, and left to the next poll', async () => {
    await deliverUnseen();
    const settings = { confirm: 'delivered', lease: '1s' };
    const slow = await instance(settings);
    const { source, claims } = slow.pollers[0].emitter;
    const filesystem = await source.get();
    const apply = filesystem[method].bind(filesystem);
    filesystem[method] = async (...words) => {
      claims.state.swap = () => Promise.reject(new Error('down'));
      await eventually(() => expect(words.at(-1).signal.aborted).toBe(true));
      return apply(...words);
    };
    expect(await slow.poll()).toMatchObject({ errors: [{ code: 'busy', temporary: true }] });
    expect(rig.inbox.names()).toEqual(['a']);
    await eventually(async () => {
      await (await instance({ confirm: 'delivered' })).poll();
      expect([rig.inbox.names(), await rig.acceptedNames()]).toEqual([namesAfter, ['a']]);
    });
  });

  test('is left to a rival who has read a mark that its sender took for unstored', async () => {
    const settings = { confirm: 'delivered' };
    const sender = await instance(settings);
    const { state: records } = sender.pollers[0].emitter.claims;
    const swap = records.swap.bind(records);
    let letEnd;
    rig.bus.once('accepted', () => {
      records.swap = async (...words) => {
        if (!letEnd) {
          await swap(...words);
          await drain();
          letEnd = await holdUp(settings);
        }
        throw new Error('the reply was lost');
      };
    });
    await sender.poll();
    await expectLeftTo(letEnd, settings);
  });

  test.each(['timeout', 'unavailable'])(
    'keeps rivals away until its claim expires after a %s error',
    async (code) => {
      const sender = await instance();
      const filesystem = await sender.pollers[0].emitter.source.get();
      filesystem[method] = () => Promise.reject(new GatewayError(code, 'no answer'));
      await sender.poll();
      await (await instance()).poll();
      expect(rig.inbox.names()).toEqual(['a']);
      const now = Date.now.bind(Date);
      jest.spyOn(Date, 'now').mockImplementation(() => now() + 61_000);
      await (await instance()).poll();
      expect([rig.inbox.names(), await rig.acceptedNames()]).toEqual([namesAfter, ['a']]);
    },
  );

  test('keeps its turn for as long as it takes', async () => {
    await deliverUnseen();
    const letEnd = await holdUp({ confirm: 'delivered', lease: '6s' });
    const first = await eventually(receipt);
    await eventually(() => expect(receipt().expiresMs).toBeGreaterThan(first.expiresMs)).finally(letEnd);
    expect([first.status, rig.inbox.names(), state().names()]).toEqual(['accepted', namesAfter, []]);
  });
});

test('a record that is replaced while it is read is read again', async () => {
  const sender = await rig.sources({ ...rig.inbox.settings('source'), ...state().settings('state') });
  const { state: records } = sender.pollers[0].emitter.claims;
  await records.write('record', 'old', true);
  const filesystem = await records.filesystem.get();
  const stat = filesystem.stat.bind(filesystem);
  jest.spyOn(filesystem, 'stat').mockImplementationOnce(async (path) => {
    const before = await stat(path);
    await records.write('record', 'the newer', true);
    return before;
  });
  expect(await records.read('record')).toMatchObject({ text: 'the newer' });
});

test("a sender leaves a newer release's claim alone that has replaced its own", async () => {
  rig.inbox.write('a', seededBytes(1_500_000));
  const sender = await rig.sources({
    ...rig.inbox.settings('source'),
    ...state().settings('state'),
    lease: '3s',
  });
  rig.bus.hooks.output = async () => {
    rig.bus.hooks.output = undefined;
    const { state: records } = sender.pollers[0].emitter.claims;
    const [swap, read] = [records.swap.bind(records), jest.spyOn(records, 'read')];
    jest.spyOn(records, 'swap').mockImplementationOnce((...words) => {
      state().write(receiptName(), JSON.stringify({ ...receipt(), format: 100 }));
      return swap(...words);
    });
    await eventually(() => expect(read).toHaveBeenCalled());
    throw new NrpcError('server', 'down');
  };
  await sender.poll();
  expect([await rig.acceptedNames(), receipt().format]).toEqual([[], 100]);
});

test('a woken sender whose send fails does not report a file that a rival has sent as lost', async () => {
  rig.inbox.write('a', seededBytes(1_500_000));
  const instance = () => rig.sources({ ...rig.inbox.settings('source'), ...state().settings('state') });
  const now = Date.now.bind(Date);
  rig.bus.hooks.output = async () => {
    rig.bus.hooks.output = undefined;
    jest.spyOn(Date, 'now').mockImplementation(() => now() + 61_000);
    await (await instance()).poll();
    throw new NrpcError('server', 'down');
  };
  await (await instance()).poll();
  const losses = rig.logs.filter(({ event }) => event === 'file-lost');
  expect([await rig.acceptedNames(), rig.inbox.names(), losses]).toEqual([['a'], [], []]);
});
