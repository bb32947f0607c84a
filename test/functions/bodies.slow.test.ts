import { request } from 'node:http';
import * as zlib from 'node:zlib';
import { eventually } from '../support/helpers';
import { consumerActor, emitterActor, startRig, TOKEN, type Rig } from '../support/rig';

const MIB = 1024 * 1024;
const EVENT_ID = '22222222-0000-4000-8000-000000000002';
const AUTHORISED = { 'Xbus-Gateway-Token': TOKEN };
const JSON_TYPE = { 'Content-Type': 'application/json' };
const WEBHOOK = '/out?payload=envelope';
const CLEAR = '/api/items/1/clear';
const PARSED_TYPES = [
  'application/json',
  'application/cloudevents+json',
  'text/plain',
  'application/x-www-form-urlencoded',
  'application/x-protobuf',
];
const ENCODERS = Object.entries({
  identity: (bytes) => Buffer.from(bytes),
  gzip: zlib.gzipSync,
  deflate: zlib.deflateSync,
  br: (bytes) => zlib.brotliCompressSync(bytes, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 } }),
  zstd: zlib['zstdCompressSync'],
}).filter(([, encode]) => encode);

let rig: Rig;
const functions = {};
beforeAll(async () => {
  rig = await startRig();
  const configPath = await rig.configPath(
    {
      in: emitterActor(rig.bucketSettings('source', 'gcs://inbox/')),
      out: consumerActor(rig.outbox.settings('target')),
    },
    { clearing: { database: 'postgres://127.0.0.1:1/none', ...rig.bucketSettings('store', 'gcs://state/') } },
  );
  for (const name of ['consumer', 'poller', 'clearing', 'emitter']) {
    functions[name] = await rig.startFunction(name, { configPath });
  }
});
afterAll(() => rig.stop());

/** Without `body`, the request is never finished: only a function that does not wait for it can answer. */
function send({ url }, path, headers, body?, method = 'POST') {
  return new Promise<{ status; text; wasInvited }>((resolve, reject) => {
    let wasInvited = false;
    const outgoing = request(url + path, { method, headers, agent: false }, async (reply) => {
      const text = Buffer.concat(await reply.toArray()).toString();
      resolve({ status: reply.statusCode, text, wasInvited });
      outgoing.destroy();
    });
    outgoing.on('error', reject).on('continue', () => {
      wasInvited = true;
      outgoing.end(body);
    });
    if (body === undefined || headers.Expect) outgoing.flushHeaders();
    else outgoing.end(body);
  });
}

const envelopeOf = (filename) =>
  JSON.stringify({
    event_ids: [EVENT_ID],
    events: [
      {
        id: EVENT_ID,
        type: 'file',
        ItemCount: 2,
        encoding: 'text',
        items: [JSON.stringify({ filename }), 'é'],
      },
    ],
  });

const UNSENT = [{ 'Content-Length': 500_000 }, { 'Transfer-Encoding': 'chunked' }];

describe.each([
  ['consumer', WEBHOOK],
  ['poller', '/'],
  ['clearing', CLEAR],
])('the %s function', (name, path) => {
  test.each(PARSED_TYPES)('refuses %s without a token, before its body', async (type) => {
    for (const framing of UNSENT) {
      for (const encoding of ['identity', 'gzip', 'deflate', 'br', 'zstd', 'unknown']) {
        const headers = { ...framing, 'Content-Type': type, 'Content-Encoding': encoding };
        expect(await send(functions[name], path, headers)).toMatchObject({ status: 401 });
      }
    }
  });

  test('does not invite the body of a caller without a token', async () => {
    const reply = await send(functions[name], path, { ...JSON_TYPE, Expect: '100-continue' }, '{}');
    expect(reply).toMatchObject({ status: 401, wasInvited: false });
  });

  test('answers 503 to a bad config, before the body', async () => {
    const broken = await rig.startFunction(name, { configPath: await rig.configPath('none') });
    expect(await send(broken, path, { ...AUTHORISED, ...JSON_TYPE })).toMatchObject({ status: 503 });
    await broken.stop();
  });
});

test('a refused caller can finish its upload, even on a connection that is to close', async () => {
  const outgoing = request(functions['consumer'].url + WEBHOOK, { method: 'POST', agent: false });
  const reply = new Promise((resolve) => outgoing.on('response', resolve));
  await new Promise((resolve, reject) => outgoing.on('error', reject).end(Buffer.alloc(16 * MIB), resolve));
  expect(await reply).toMatchObject({ statusCode: 401 });
});

test.each([
  ['consumer', 'POST', '/drain', AUTHORISED, 200],
  ['consumer', 'POST', '/other', AUTHORISED, 404],
  ['consumer', 'PUT', WEBHOOK, AUTHORISED, 405],
  ['consumer', 'POST', '/robots.txt', {}, 404],
  ['poller', 'POST', '/', AUTHORISED, 200],
  ['clearing', 'GET', '/', {}, 200],
  ['clearing', 'POST', '/', {}, 405],
  ['clearing', 'GET', '/api/items/1/file', { Cookie: 'xbus-ticket=v1.99999999999999.forged' }, 401],
  ['clearing', 'POST', CLEAR, { ...AUTHORISED, 'Sec-Fetch-Site': 'cross-site' }, 403],
])('%s answers %s %s without reading a body', async (name, method, path, access, status) => {
  const headers = { ...access, ...JSON_TYPE, ...UNSENT[0], 'Content-Encoding': 'gzip' };
  expect(await send(functions[name], path, headers, undefined, method)).toMatchObject({ status });
});

describe.each([
  ['consumer', WEBHOOK, 32 * MIB],
  ['clearing', CLEAR, 16 * 1024],
  ['emitter', '/', MIB],
])('for a rightful caller, the %s function', (name, path, limit) => {
  const post = (headers, body?) =>
    send(functions[name], path, { ...AUTHORISED, ...JSON_TYPE, ...headers }, body);

  test.each([
    [{ 'Content-Length': limit + 1 }, 413],
    [{ 'Content-Encoding': 'compress' }, 415],
    [{ 'Content-Encoding': 'gzip, gzip' }, 415],
    [{ 'Content-Type': 'application/json; charset=latin1' }, 415],
  ])('refuses %j before the body', async (headers, status) => {
    expect(await post(headers)).toMatchObject({ status });
    expect(await post({ ...headers, Expect: '100-continue' })).toMatchObject({ status, wasInvited: false });
  });

  test.each(ENCODERS)('stops a chunked %s body at the limit', async (encoding, encode) => {
    const headers = { 'Content-Encoding': encoding, 'Transfer-Encoding': 'chunked' };
    const { status, text } = await post(headers, encode(Buffer.alloc(limit + 1)));
    expect([status, JSON.parse(text).error]).toEqual([413, expect.stringContaining(`${limit} bytes`)]);
  });

  test.each([
    ['broken JSON', {}, '{'],
    ['broken gzip', { 'Content-Encoding': 'gzip' }, zlib.gzipSync('{}').subarray(0, 14)],
  ])('names the fault in %s', async (_, headers, body) => {
    const { status, text } = await post(headers, body);
    expect([status, JSON.parse(text).error]).toEqual([400, expect.stringContaining('cannot be read')]);
  });
});

test.each([
  ...ENCODERS.map(([encoding, encode]) => [encoding, { 'Content-Encoding': encoding }, encode]),
  ['chunked', { 'Transfer-Encoding': 'chunked' }, String],
  ['marked as UTF-8', { 'Content-Type': 'application/json; charset="UTF-8"' }, (text) => `\ufeff${text}`],
  ['invited', { Expect: '100-continue' }, String],
  [
    'utf-16',
    { 'Content-Type': 'application/json; charset=utf-16le' },
    (text) => Buffer.from(text, 'utf16le'),
  ],
])('a body that is %s is taken by the webhook and as an event', async (name, form, encode) => {
  const headers = { ...JSON_TYPE, ...form };
  const posted = await send(
    functions['consumer'],
    WEBHOOK,
    { ...AUTHORISED, ...headers },
    encode(envelopeOf(name)),
  );
  expect([posted.status, rig.outbox.text(name)]).toEqual([204, 'é']);

  const event = {
    ...headers,
    'ce-id': name,
    'ce-specversion': '1.0',
    'ce-source': '//storage.googleapis.com/projects/_/buckets/inbox',
    'ce-type': 'google.cloud.storage.object.v1.finalized',
  };
  const object = await rig.gcs.put('inbox', name, 'text');
  expect(await send(functions['emitter'], '/', event, encode(JSON.stringify(object)))).toMatchObject({
    status: 204,
  });
  expect(await rig.acceptedNames()).toContain(name);
});

test('a caller that leaves in the middle of a compressed body ends its invocation', async () => {
  const headers = { ...AUTHORISED, ...JSON_TYPE, 'Content-Encoding': 'gzip', Expect: '100-continue' };
  const outgoing = request(functions['consumer'].url + WEBHOOK, { method: 'POST', headers, agent: false });
  outgoing.on('error', () => undefined).on('continue', () => outgoing.destroy());
  await eventually(() =>
    expect(functions['consumer'].logs).toContainEqual(
      expect.objectContaining({ event: 'request-refused', message: expect.stringContaining('caller left') }),
    ),
  );
});
