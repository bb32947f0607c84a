import { create, equals, fromBinary } from '@bufbuild/protobuf';
import fc from 'fast-check';
import { GatewayError } from '../../../shared/common/gateway-error';
import { uuidToBytes } from '../../../shared/common/uuid';
import {
  ActorProcessingStateSchema,
  ActorProcessRequestSchema,
} from '../../../shared/generated/xbus/xbus_pb';
import { envelopeFromJson, requestFromJson, stateToJson } from '../../../shared/xbus/webhook-json';
import {
  MAX_BODY_FIELDS,
  MAX_BODY_MESSAGES,
  MAX_INLINE_VALUES,
  TooManyPieces,
} from '../../../shared/xbus/webhook-limits';
import vectors from '../../fixtures/vectors/xbus.json';

const ID = '22222222-0000-4000-8000-000000000002';
const bodyOf = (value) => Buffer.from(JSON.stringify(value));
const eventOf = async (event) =>
  (await envelopeFromJson(bodyOf({ events: [{ id: ID, ...event }] }))).events[0];
const itemsOf = async (event) => (await eventOf(event)).items.map((item) => Buffer.from(item).toString());

test("reads the sample request in protobuf's own JSON form", async () => {
  const { value, hex } = vectors.messages.find(({ message }) => message === 'ActorProcessRequest');
  const expected = fromBinary(ActorProcessRequestSchema, Buffer.from(hex, 'hex'));
  expect(equals(ActorProcessRequestSchema, await requestFromJson(bodyOf(value)), expected)).toBe(true);
});

test("reads the manual's spellings", async () => {
  const envelope = { event_ids: [ID], events: [{ id: ID, type: 'file', ItemCount: 2, items: null }] };
  const envelopeposition = { envelope_id: ID, eventPosisions: [{ event_id: ID, ItemCount: 2 }] };
  const [input] = (
    await requestFromJson(bodyOf({ inputs: [{ name: 'default', envelope, envelopeposition }] }))
  ).inputs;
  expect(input.envelope).toMatchObject({
    eventIDs: [uuidToBytes(ID)],
    events: [{ itemCount: 2n, index: 0n }],
  });
  expect(input.position).toMatchObject({ envelopeID: uuidToBytes(ID), eventPositions: [{ itemCount: 2n }] });
});

test.each([
  [undefined, ['w6k='], ['é']],
  ['binary', ['w6k=', ''], ['é', '']],
  ['text', ['w6k=', 'é'], ['w6k=', 'é']],
  ['json', [{ a: 1 }, 'é'], ['{"a":1}', '"é"']],
])('decodes items of encoding %s', async (encoding, items, expected) => {
  expect(await itemsOf({ encoding, items })).toEqual(expected);
});

test('keeps the checksum of inline JSON unless something else covers the bytes', async () => {
  const checksumOf = async (...items) =>
    (await eventOf({ encoding: 'json', checksum: 7, itemCount: items.length, items })).checksum;
  expect(await checksumOf({ filename: 'a' }, 1.5)).toBe(7);
  expect(await checksumOf({ filename: 'a', hash: ['md5:00'] }, 1.5)).toBe(0);
  expect(await checksumOf({ filename: 'a', hash: ['blake9:00'] }, 1.5)).toBe(7);
  expect(await checksumOf({ filename: 'a' })).toBe(0);
});

test.each([
  [{ id: 'nope' }, 'events.0.id is not a UUID'],
  [{ index: -1 }, 'events.0.index is not a whole number'],
  [{ items: ['not base64!'] }, 'an item is not base64'],
  [{ encoding: 'json', itemCount: 2, items: [{ filename: 'a' }, 1] }, 'no checksum or hash to verify it'],
  [{ encoding: 'utf-7' }, 'events.0.encoding is not binary, text or json'],
])('names the fault in %j', async (event, message) => {
  await expect(eventOf(event)).rejects.toThrow(message);
});

test('writes a state with a dashed id and enum names', () => {
  const context = { processID: uuidToBytes(ID), nodeID: 'sink' };
  const state = create(ActorProcessingStateSchema, {
    context,
    status: 3,
    messages: [{ level: 2, Text: 'no' }],
  });
  expect(stateToJson(state)).toEqual({
    context: { processID: ID, nodeID: 'sink' },
    status: 'ERROR',
    messages: [{ level: 'ERROR', Text: 'no' }],
  });
});

test('any JSON is read, or refused with our own error', async () => {
  const junk = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constantFrom(ID, 'json', 'text', 1e30, [ID]));
  const shaped = (entries) =>
    fc.oneof({ arbitrary: fc.record(entries, { requiredKeys: [] }), weight: 5 }, junk);
  const event = shaped({
    id: fc.constant(ID),
    index: junk,
    checksum: junk,
    encoding: junk,
    items: fc.array(junk),
  });
  const envelope = shaped({ id: junk, events: fc.array(event) });
  const body = shaped({ inputs: fc.array(shaped({ envelope, position: junk })), context: junk });
  await fc.assert(
    fc.asyncProperty(body, envelope, async (request, bare) => {
      for (const read of [() => requestFromJson(bodyOf(request)), () => envelopeFromJson(bodyOf(bare))]) {
        try {
          expect((await read()).$typeName).toMatch(/^xbus\./);
        } catch (error) {
          expect(error).toBeInstanceOf(GatewayError);
        }
      }
    }),
    { numRuns: 500 },
  );
});

describe('inline JSON in several parts of an event', () => {
  const read = async (...parts) =>
    (await envelopeFromJson(bodyOf({ events: parts.map((part) => ({ id: ID, encoding: 'json', ...part })) })))
      .events;

  test('may be repeated empty, and has its checksum waived in each part', async () => {
    const header = { filename: 'a', hash: [`md5:${'0'.repeat(32)}`] };
    const parts = await read(
      { items: [header], itemCount: 2 },
      { items: [1], checksum: 7 },
      { itemCount: 2 },
    );
    expect(parts.map(({ checksum }) => checksum)).toEqual([0, 0, 0]);
  });

  test('may have its item count before its checksum', async () => {
    expect((await read({ items: [{}], itemCount: 2 }, { items: [1], checksum: 7 }))[1].checksum).toBe(7);
    await expect(read({ items: [{}], itemCount: 2 }, { items: [1] })).rejects.toThrow(/no checksum or hash/);
  });
});

describe('a body that is parsed in slices', () => {
  const awkward = fc.string({ unit: fc.constantFrom(...'",\\[]{} é😀a', '\ud83d', '\ude00') });
  const ENCODINGS = {
    binary: [fc.base64String(), (item) => Buffer.from(item, 'base64')],
    text: [awkward, (item) => Buffer.from(item)],
    json: [fc.oneof(awkward, fc.jsonValue({ maxDepth: 2 })), (item) => Buffer.from(JSON.stringify(item))],
  };
  const events = fc.constantFrom(...Object.keys(ENCODINGS)).chain((encoding) =>
    fc
      .tuple(fc.array(ENCODINGS[encoding][0]), fc.constantFrom(1, 1, 1, 2000), fc.jsonValue({ maxDepth: 2 }))
      .map(([items, times, other]) => ({
        id: ID,
        I_tems: Array(times).fill(items).flat(),
        encoding,
        other,
      })),
  );
  const texts = fc
    .tuple(fc.array(events, { maxLength: 2 }), fc.boolean(), fc.nat(1))
    .map(([events, isRequest, indent]) => ({
      text: JSON.stringify(isRequest ? { inputs: [{ envelope: { events } }] } : { events }, null, indent),
      read: isRequest ? async (body) => (await requestFromJson(body)).inputs[0].envelope : envelopeFromJson,
    }));
  const base64 = (items) => Buffer.concat(items).toString('base64');

  test('has the first item, the bytes and the count that JSON.parse finds', async () => {
    await fc.assert(
      fc.asyncProperty(texts, async ({ text, read }) => {
        const whole = JSON.parse(text);
        const expected = (whole.inputs?.[0].envelope ?? whole).events.map(({ I_tems, encoding }) => {
          const items = I_tems.map(ENCODINGS[encoding][1]);
          return [base64(items.slice(0, 1)), base64(items), items.length];
        });
        const { events } = await read(Buffer.from(text));
        expect(
          events.map(({ items, sentItems }) => [base64(items.slice(0, 1)), base64(items), sentItems]),
        ).toEqual(expected);
      }),
      { numRuns: 60 },
    );
  });

  test('has a syntax error just when JSON.parse finds one, and the same', async () => {
    const syntaxErrorOf = (work) =>
      work().then(
        () => undefined,
        (error) => (error.name === 'SyntaxError' ? error.message : undefined),
      );
    const edits = fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom('', ...'",\\[]{}:0'));
    await fc.assert(
      fc.asyncProperty(texts, edits, async ({ text, read }, [where, cut, added]) => {
        const at = where % text.length;
        const body = Buffer.from(text.slice(0, at) + added + text.slice(at + cut));
        const expected = await syntaxErrorOf(async () => JSON.parse(body.toString()));
        expect(await syntaxErrorOf(() => read(body))).toBe(expected);
      }),
      { numRuns: 200 },
    );
  });

  const withItems = (text) =>
    envelopeFromJson(Buffer.from(`{"events":[{"id":"${ID}","encoding":"json","items":[${text}]}]}`));
  const long = `"${'a'.repeat(70_000)}"`;

  test.each([
    ['last', `${long},`],
    ['first', `${' '.repeat(70_000)},1`],
  ])('refuses a comma that comes %s where it is cut', async (_, text) => {
    await expect(withItems(text)).rejects.toThrow(/JSON/);
  });

  test('keeps items that are longer than their text', async () => {
    const [{ items }] = (await withItems('1e20,1e20,2')).events;
    expect(Buffer.concat(items).toString()).toBe(`${1e20}${1e20}2`);
  });

  test('names the slice of a fault among too many values to parse at once', async () => {
    await expect(withItems(`${'0,'.repeat(MAX_INLINE_VALUES)}?`)).rejects.toThrow(
      /in the items from byte \d+ on/,
    );
  });

  test.each([
    ['events', `{"events":[${'{},'.repeat(MAX_BODY_MESSAGES)}{}]}`],
    ['fields', `{"other":[${'0,'.repeat(MAX_BODY_FIELDS)}0]}`],
    ['values', `{"events":[{"items":[[${'0,'.repeat(MAX_INLINE_VALUES)}0]]}]}`],
  ])('is refused for too many %s', async (what, text) => {
    const error = await envelopeFromJson(Buffer.from(text)).catch((error) => error);
    expect(error).toBeInstanceOf(TooManyPieces);
    expect(error.message).toContain(what);
  });
});
