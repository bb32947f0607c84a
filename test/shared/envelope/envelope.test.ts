import { create, toBinary } from '@bufbuild/protobuf';
import fc from 'fast-check';
import { crc32c } from '../../../shared/common/crc32c';
import { newUuid, uuidToBytes, uuidToText } from '../../../shared/common/uuid';
import { EnvelopeWriter } from '../../../shared/envelope/envelope-writer';
import { initialChecksum } from '../../../shared/envelope/event-checksum';
import { MAX_CHUNK_BYTES, MAX_EVENTS_PER_ENVELOPE } from '../../../shared/envelope/limits';
import { readEnvelope } from '../../../shared/envelope/read-envelope';
import { writeEnvelope } from '../../../shared/envelope/write-envelope';
import { EnvelopeSchema, OutputRequestSchema } from '../../../shared/generated/xbus/xbus_pb';
import vectors from '../../fixtures/vectors/xbus.json';
import { inChunks, seededBytes, toArray, toBuffer } from '../../support/helpers';

async function readAll(fragments, maxHeldBytes?) {
  const contents = {};
  for await (const event of readEnvelope(() => fragments, maxHeldBytes)) {
    expect(contents).not.toHaveProperty(event.id);
    contents[event.id] = (await toBuffer(event.items)).toString('hex');
  }
  return contents;
}

/** Steps that each add some bytes to one of four events, and may end the fragment. */
const plans = fc.record({
  maxFragmentBytes: fc.integer({ min: 200, max: 3000 }),
  steps: fc.array(
    fc.record({
      event: fc.nat(3),
      bytes: fc.uint8Array({ minLength: 1, maxLength: 900, size: 'max' }),
      flush: fc.boolean(),
    }),
    { minLength: 1, maxLength: 25 },
  ),
});

function write({ maxFragmentBytes, steps }) {
  const writer = new EnvelopeWriter(newUuid(), maxFragmentBytes);
  const events = new Map();
  const contents = {};
  for (const { event: number, bytes, flush } of steps) {
    const event = events.get(number) ?? writer.openEvent(`type-${number}`);
    events.set(number, event);
    writer.addBytes(event, bytes.slice());
    contents[uuidToText(event.id)] =
      (contents[uuidToText(event.id)] ?? '') + Buffer.from(bytes).toString('hex');
    if (flush) writer.flush();
  }
  for (const event of events.values()) writer.closeEvent(event);
  writer.finish();
  return { fragments: writer.takeFragments(), contents };
}

const twoFragments = () =>
  write({ maxFragmentBytes: 300, steps: [{ event: 0, bytes: seededBytes(400) }] }).fragments;

describe('the writer', () => {
  test.each(vectors.checksums)('gives the checksum that python-xbus expects for $type', (vector) => {
    const start = initialChecksum(uuidToBytes(vector.eventID), vector.type);
    expect(vector.items.reduce((sum, item) => crc32c(Buffer.from(item), sum), start)).toBe(vector.crc32c);
  });

  test('writes the sample file byte for byte', () => {
    const [{ value, hex }] = vectors.messages;
    const [sample] = value.envelope.events;
    const writer = new EnvelopeWriter(Buffer.from(value.envelope.id, 'base64'));
    const event = writer.openEvent(sample.type, Buffer.from(sample.id, 'base64'));
    for (const item of sample.items) writer.addItem(event, Buffer.from(item, 'base64'));
    writer.closeEvent(event);
    writer.finish();
    const [envelope] = writer.takeFragments();
    const request = create(OutputRequestSchema, { output: 'default', envelope });
    expect(Buffer.from(toBinary(OutputRequestSchema, request)).toString('hex')).toBe(hex);
  });

  test('keeps every fragment within its limit, and lists the events only in the last', () => {
    fc.assert(
      fc.property(plans, (plan) => {
        const { fragments } = write(plan);
        for (const [index, fragment] of fragments.entries()) {
          expect(toBinary(EnvelopeSchema, fragment).length).toBeLessThanOrEqual(plan.maxFragmentBytes);
          expect(fragment.eventIDs.length > 0).toBe(index === fragments.length - 1);
          expect(fragment.last).toBe(index === fragments.length - 1);
        }
      }),
    );
  });

  test("fills fragments to the official client's sizes", async () => {
    const content = inChunks(seededBytes(1_500_000), 1_000_000);
    const fragments = await toArray(writeEnvelope(newUuid(), [{ type: 'file', items: [], content }]));
    expect(fragments).toHaveLength(3);
    const itemSizes = fragments.flatMap(({ events }) => events[0].items.map((item) => item.length));
    expect(Math.max(...itemSizes)).toBe(MAX_CHUNK_BYTES);
  });

  test('gives no closing fragment when the content fails at its very end', async () => {
    async function* content() {
      yield seededBytes(600_000);
      throw new Error('bad checksum');
    }
    const closings = [];
    const writing = async () => {
      for await (const fragment of writeEnvelope(newUuid(), [
        { type: 'file', items: [], content: content() },
      ])) {
        closings.push(fragment.last || fragment.events[0].itemCount > 0n);
      }
    };
    await expect(writing()).rejects.toThrow('bad checksum');
    expect(closings).toEqual([false]);
  });

  test('closes a lone event only in the last fragment, whatever its size', async () => {
    for (let size = 1; size < 500; size++) {
      const events = [{ type: 'file', items: [], content: inChunks(Buffer.alloc(size)) }];
      const fragments = await toArray(writeEnvelope(newUuid(), events, 300));
      expect(fragments.filter(({ events }) => events[0]?.itemCount > 0n)).toEqual([fragments.at(-1)]);
    }
  });

  test('refuses an item that no fragment can hold', async () => {
    const fragments = writeEnvelope(newUuid(), [{ type: 'file', items: [seededBytes(300)] }], 300);
    await expect(toArray(fragments)).rejects.toMatchObject({ code: 'too-large' });
  });
});

describe('the reader', () => {
  test('reads any cutting and interleaving back the same, however little it may hold', async () => {
    await fc.assert(
      fc.asyncProperty(plans, fc.constantFrom(0, 1000, 1e9), async (plan, maxHeldBytes) => {
        const { fragments, contents } = write(plan);
        expect(await readAll(fragments, maxHeldBytes)).toEqual(contents);
      }),
    );
  });

  test('joins small items, but neither the first nor large ones, which it does not copy', async () => {
    const [header, large] = [Buffer.from('{}'), seededBytes(20_000)];
    const lines = Array.from({ length: 3000 }, (_, index) => Buffer.from(index % 9 ? `${index}\n` : ''));
    const sent = [header, ...lines, large, ...lines];
    const fragments = await toArray(writeEnvelope(newUuid(), [{ type: 'file', items: sent }]));
    const read = [];
    for await (const { items } of readEnvelope(() => fragments)) read.push(...(await toArray(items)));
    expect(read).toEqual([header, Buffer.concat(lines), large, Buffer.concat(lines)]);
    expect(read[2]).toBe(large);
  });

  test('catches any flipped byte in an item', async () => {
    await fc.assert(
      fc.asyncProperty(
        plans,
        fc.nat(),
        fc.nat(),
        fc.integer({ min: 1, max: 255 }),
        async (plan, which, at, mask) => {
          const { fragments } = write(plan);
          const items = fragments.flatMap(({ events }) => events.flatMap((event) => event.items));
          const item = items[which % items.length];
          item[at % item.length] ^= mask;
          await expect(readAll(fragments)).rejects.toThrow(/bad checksum/);
        },
      ),
    );
  });

  test('catches any fragment that is lost', async () => {
    await fc.assert(
      fc.asyncProperty(plans, fc.nat(), async (plan, which) => {
        const { fragments } = write(plan);
        fragments.splice(which % fragments.length, 1);
        await expect(readAll(fragments)).rejects.toMatchObject({ code: 'corrupt' });
      }),
    );
  });

  test.each([
    ['the type comes only in the first fragment', ([, second]) => (second.events[0].type = '')],
    ['`last` is not set', ([, second]) => (second.last = false)],
    ['`last` is set too early', ([first]) => (first.last = true)],
    ['no checksum is given', ([, second]) => (second.events[0].checksum = 0)],
    ['indexes are left out', (all) => all.forEach(({ events }) => (events[0].index = 0n))],
    ['the list of events comes first', ([first, second]) => (first.eventIDs = second.eventIDs.splice(0))],
    [
      'the event closes in a fragment with no items',
      ([first, second]) => first.events[0].items.push(...second.events[0].items.splice(0)),
    ],
  ])('takes an envelope in which %s', async (_, alter) => {
    const fragments = twoFragments();
    alter(fragments);
    expect(Object.values(await readAll(fragments))).toEqual([seededBytes(400).toString('hex')]);
  });

  test.each([
    ['an index is skipped', ([, second]) => (second.events[0].index = 3n), /index 3 where 2/],
    ['the count is too low', ([, second]) => (second.events[0].itemCount = 1n), /item count is 1/],
    ['the count is too high', ([, second]) => (second.events[0].itemCount = 9n), /incomplete/],
    ['a listed event never comes', ([, second]) => second.eventIDs.push(newUuid()), /incomplete/],
  ])('refuses an envelope in which %s', async (_, alter, message) => {
    const fragments = twoFragments();
    alter(fragments);
    await expect(readAll(fragments)).rejects.toThrow(message);
  });

  test('reads small interleaved events in one pass, and large ones in a pass each', async () => {
    const steps = [0, 1, 2, 0, 1, 2].map((event) => ({
      event,
      bytes: seededBytes(2000, event),
      flush: true,
    }));
    const { fragments } = write({ maxFragmentBytes: 5000, steps });
    for (const [maxHeldBytes, passes] of [
      [20_000, 1],
      [1000, 3],
    ]) {
      const source = jest.fn(() => fragments);
      for await (const { items } of readEnvelope(source, maxHeldBytes)) await toArray(items);
      expect(source).toHaveBeenCalledTimes(passes);
    }
  });

  test('reads an envelope as often as its limit, and refuses one that needs more', async () => {
    const interleaved = (count) => {
      const round = Array.from({ length: count }, (_, event) => ({
        event,
        bytes: seededBytes(9),
        flush: true,
      }));
      return write({ maxFragmentBytes: 5000, steps: [...round, ...round] }).fragments;
    };
    expect(Object.keys(await readAll(interleaved(32), 0))).toHaveLength(32);
    await expect(readAll(interleaved(40), 0)).rejects.toMatchObject({
      code: 'too-large',
      message: expect.stringContaining("8 of the envelope's interleaved events are left after 32 reads"),
    });
  });

  test('takes as many events as its limit, and refuses one more', async () => {
    const envelopeOf = (count) =>
      toArray(writeEnvelope(newUuid(), Array(count).fill({ type: 'file', items: [Buffer.from('x')] })));
    const [atLimit, over] = await Promise.all(
      [0, 1].map((more) => envelopeOf(MAX_EVENTS_PER_ENVELOPE + more)),
    );
    expect(await toArray(readEnvelope(() => atLimit))).toHaveLength(MAX_EVENTS_PER_ENVELOPE);
    await expect(toArray(readEnvelope(() => over))).rejects.toMatchObject({ code: 'too-large' });
  });
});
