import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import fc from 'fast-check';
import { sentItemsOf } from '../../../shared/envelope/join-items';
import { ActorProcessRequestSchema, EnvelopeSchema } from '../../../shared/generated/xbus/xbus_pb';
import { MAX_BODY_FIELDS, MAX_BODY_MESSAGES } from '../../../shared/xbus/webhook-limits';
import { fromProtobuf } from '../../../shared/xbus/webhook-protobuf';
import { seededBytes } from '../../support/helpers';

const some = (entries) => fc.record(entries, { requiredKeys: [] });
const few = (value) => fc.array(value, { maxLength: 3 });
const id = fc.uint8Array({ minLength: 16, maxLength: 16 });
const count = fc.bigInt(0n, 2n ** 64n - 1n);
const item = fc
  .tuple(fc.oneof(fc.nat(40), fc.constantFrom(0, 127, 128, 16_383, 16_384)), fc.nat())
  .map(([size, seed]) => seededBytes(size, seed));
const items = fc
  .tuple(fc.array(item), fc.constantFrom(1, 1, 20))
  .map(([items, times]) => Array(times).fill(items).flat());
const event = some({ id, type: fc.string(), index: count, itemCount: count, checksum: fc.nat(), items });
const envelope = some({ id, eventIDs: few(id), events: few(event), last: fc.boolean() });
const position = some({
  envelopeID: id,
  start: fc.boolean(),
  eventPositions: few(some({ eventID: id, index: count })),
});
const requests = some({
  context: some({ processID: id, nodeID: fc.string() }),
  inputs: few(some({ name: fc.string(), close: fc.boolean(), envelope, position })),
}).map((request) => toBinary(ActorProcessRequestSchema, create(ActorProcessRequestSchema, request)));

const base64 = (chunks) => Buffer.concat(chunks).toString('base64');

/** All that joining must keep. */
function essenceOf(request) {
  const parts = request.inputs.flatMap(({ envelope }) => envelope?.events ?? []);
  const items = parts.map((part) => [
    sentItemsOf(part),
    base64(part.items.slice(0, 1)),
    base64(part.items.splice(0)),
  ]);
  return { items, rest: base64([toBinary(ActorProcessRequestSchema, request)]) };
}

const ours = async (body) => essenceOf(await fromProtobuf(ActorProcessRequestSchema, Buffer.from(body)));
const generated = (body) => essenceOf(fromBinary(ActorProcessRequestSchema, body));

test('reads what the generated decoder reads, also where messages merge and fields are unknown', async () => {
  const unknownInContext = Buffer.from('0a05' + '7801' + '720141', 'hex');
  await fc.assert(
    fc.asyncProperty(requests, requests, async (first, second) => {
      const body = Buffer.concat([first, unknownInContext, second]);
      expect(await ours(body)).toEqual(generated(body));
    }),
    { numRuns: 60 },
  );
});

test('refuses a body that is cut short just when the generated decoder does', async () => {
  const attempt = async (read, body) => read(body);
  await fc.assert(
    fc.asyncProperty(requests, fc.nat(), async (whole, where) => {
      const body = whole.subarray(0, where % (whole.length + 1));
      const [found, expected] = await Promise.all(
        [ours, generated].map((read) => attempt(read, body).catch(() => 'refused')),
      );
      expect(found).toEqual(expected);
    }),
  );
});

test('joins small items, and copies no item out of the body', async () => {
  const lines = Array(1000).fill(Buffer.from('a line\n'));
  const large = seededBytes(20_000);
  const events = [{ items: [Buffer.from('{}'), ...lines, large, ...lines] }];
  const body = toBinary(EnvelopeSchema, create(EnvelopeSchema, { events }));
  const [{ items }] = (await fromProtobuf(EnvelopeSchema, body)).events;
  expect(items.map(({ length }) => length)).toEqual([2, 7000, 20_000, 7000]);
  expect(items.every(({ buffer }) => buffer === body.buffer)).toBe(true);
});

test('lets other work run while it reads a large body', async () => {
  const events = [{ items: Array(20).fill(seededBytes(100_000)) }];
  let hasRun = false;
  setImmediate(() => (hasRun = true));
  await fromProtobuf(EnvelopeSchema, toBinary(EnvelopeSchema, create(EnvelopeSchema, { events })));
  expect(hasRun).toBe(true);
});

test.each([
  ['too many events', '2200'.repeat(MAX_BODY_MESSAGES + 1), /more than 30000 inputs, events/],
  ['too many fields', '2801'.repeat(MAX_BODY_FIELDS + 1), /more than 300000 fields/],
  ['an item that runs past its event', '22023202' + '2801', /premature EOF/],
  ['a group', '7b7c', /group/],
])('refuses %s', async (_, hex, message) => {
  await expect(fromProtobuf(EnvelopeSchema, Buffer.from(hex, 'hex'))).rejects.toThrow(message);
});
