import { randomUUID } from 'node:crypto';
import { originOf } from '../../../shared/gateway/emit/file-event';
import { NrpcError } from '../../../shared/nrpc';
import { TIME_LIMITS } from '../../../shared/xbus/time-limits';
import { seededBytes } from '../../support/helpers';
import { fileMessage, startRig, type Rig } from '../../support/rig';

const KEY = 'xbus-claim-in';
const LARGE = seededBytes(1_500_000);
let rig: Rig;
beforeEach(async () => (rig = await startRig()));
afterEach(() => rig.stop());

const start = (settings = {}) =>
  rig.sources({ ...rig.bucketSettings('source', 'gcs://inbox/'), ...settings });
const storedClaim = () => JSON.parse(rig.gcs.stat('inbox', 'a').metadata[KEY]);

/** Format 1, written out here so that a change to it fails these tests. */
function claim(object, { envelopeId = randomUUID(), status = 'sending', expiresMs = 0, format = 1 }) {
  const text = `{"format":${format},"version":"${object.generation}","envelopeId":"${envelopeId}","status":"${status}","expiresMs":${expiresMs}}`;
  rig.gcs.patch('inbox', object.name, { metadata: { [KEY]: text } });
  return object;
}

test('the recipe of an origin never changes, since receipts are named after it', () => {
  expect(originOf({ identity: 'gcs://inbox' }, { path: 'a.pdf', version: '17' })).toBe(
    'e7e87763daac5d5723706cf3cc1e1e4e',
  );
});

test('a sender claims the generation for its envelope', async () => {
  const object = await rig.gcs.put('inbox', 'a', 'text');
  const rival = await start();
  rig.bus.hooks.output = async ({ envelopeId, store }) => {
    const first = storedClaim();
    seen = { first, envelopeId, refusal: await rival.upload(object).catch((error) => error.code) };
    return store();
  };
  let seen;
  await (await start()).upload(object);
  expect(seen.first).toEqual({
    format: 1,
    version: object.generation,
    envelopeId: seen.envelopeId,
    status: 'sending',
    expiresMs: expect.any(Number),
  });
  expect(seen.refusal).toBe('busy');
});

test.each([
  ["a rival's live claim", { expiresMs: Date.now() + 3_600_000 }],
  ['a claim in a newer format', { format: 2 }],
])('%s means retry later', async (_, fields) => {
  const object = claim(await rig.gcs.put('inbox', 'a', 'text'), fields);
  await expect((await start()).upload(object)).rejects.toMatchObject({ code: 'busy' });
  expect(rig.bus.envelopes()).toEqual([]);
});

test.each([
  ['DONE', true, 'already-sent'],
  ['still running', false, 'sent'],
])('a dead claim whose envelope is %s', async (_, isDrained, status) => {
  const envelopeId = await rig.emit(fileMessage({ filename: 'a' }, 'text'));
  if (isDrained) await (await rig.destinations()).drain();
  const object = claim(await rig.gcs.put('inbox', 'a', 'text'), { envelopeId });
  expect(await (await start()).upload(object)).toMatchObject({ status });
  expect(rig.gcs.list('inbox')).toEqual([]);
});

test('a dead claim is left alone while the bus is too busy to say what became of it', async () => {
  const object = claim(await rig.gcs.put('inbox', 'a', 'text'), {});
  const sources = await start();
  // The bus counts each request before it answers, which is the one place to make this one fail.
  Object.defineProperty(rig.bus.counters, 'getEnvelopeState', {
    get: () => 0,
    set: () => {
      throw new NrpcError('too-busy', 'later');
    },
  });
  const limit = jest.replaceProperty(TIME_LIMITS, 'busyCallMs', 200);
  await expect(sources.upload(object).finally(() => limit.restore())).rejects.toThrow(/earlier attempt/);
  expect(rig.bus.envelopes()).toEqual([]);
});

test('a dead claim that the bus does not know is sent under a new envelope id', async () => {
  const envelopeId = randomUUID();
  await (await start()).upload(claim(await rig.gcs.put('inbox', 'a', 'text'), { envelopeId }));
  expect((await rig.accepted()).map((file) => file.envelopeId === envelopeId)).toEqual([false]);
});

test('after a lost acknowledgement the envelope stays on record, through a failed retry too', async () => {
  const object = await rig.gcs.put('inbox', 'a', LARGE);
  rig.bus.hooks.output = ({ request, store }) => {
    const ack = store();
    if (request.envelope.last || rig.bus.envelopes().length > 1) throw new NrpcError('server', 'lost');
    return ack;
  };
  for (let count = 0; count < 2; count++)
    await expect((await start()).upload(object)).rejects.toThrow('lost');
  await (await rig.destinations()).drain();
  expect(await (await start()).upload(object)).toMatchObject({ status: 'already-sent' });
  expect(await rig.acceptedNames()).toEqual(['a']);
});

test('a sender whose claim was taken over does not close its envelope', async () => {
  const object = await rig.gcs.put('inbox', 'a', LARGE);
  const rivalId = randomUUID();
  rig.bus.hooks.output = async ({ number, store }) => {
    if (number > 1) return store();
    claim(object, { envelopeId: rivalId, expiresMs: Date.now() + 3_600_000 });
    // What a frozen process sees when it wakes: the clock has jumped, and no timer has fired.
    jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 31_000);
    return store();
  };
  try {
    await expect((await start({ lease: '30s' })).upload(object)).rejects.toThrow(/taken over/);
  } finally {
    jest.restoreAllMocks();
  }
  expect([await rig.accepted(), storedClaim().envelopeId]).toEqual([[], rivalId]);
});

test('a change of other metadata does not break a claim', async () => {
  const object = await rig.gcs.put('inbox', 'a', 'text');
  rig.bus.hooks.output = ({ store }) => (
    rig.gcs.patch('inbox', 'a', { metadata: { scanned: 'yes' } }),
    store()
  );
  await (await start({ 'post-action': 'keep' })).upload(object);
  expect([storedClaim().status, rig.gcs.stat('inbox', 'a').metadata.scanned]).toEqual(['accepted', 'yes']);
});

test('a claim whose reply was lost is still ours', async () => {
  rig.gcs.failNext('patch', { dropReply: true });
  expect(await (await start()).upload(await rig.gcs.put('inbox', 'a', 'text'))).toMatchObject({
    status: 'sent',
  });
});
