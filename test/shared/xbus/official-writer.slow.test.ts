import fc from 'fast-check';
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { crc32c } from '../../../shared/common/crc32c';
import { newUuid, uuidToBytes } from '../../../shared/common/uuid';
import { readEnvelope } from '../../../shared/envelope/read-envelope';
import { EnvelopeAck_ReceptionStatus as Ack } from '../../../shared/generated/xbus/xbus_pb';
import { incomingEnvelope } from '../../../shared/xbus/incoming-envelope';
import { requestFromJson, stateToJson } from '../../../shared/xbus/webhook-json';
import { eventually, seededBytes, toBuffer } from '../../support/helpers';
import { fileMessage, startRig, type Rig } from '../../support/rig';

let rig: Rig;
beforeEach(async () => (rig = await startRig()));
afterEach(() => rig.stop());

const eventPlan = fc.record({
  /** The sizes of the content's items, for each part. */
  parts: fc.array(fc.array(fc.integer({ min: 1, max: 300 }), { maxLength: 3 }), {
    minLength: 1,
    maxLength: 4,
  }),
  /** How many parts before the last one have the item count already. */
  early: fc.nat(3),
  /** Empty parts after the last one. */
  repeats: fc.nat(2),
  hasChecksum: fc.boolean(),
});

const envelopePlan = fc.record({
  events: fc.array(eventPlan, { minLength: 1, maxLength: 4 }),
  turns: fc.infiniteStream(fc.nat(11)),
  listsFirst: fc.boolean(),
  recutBytes: fc.constantFrom(Infinity, 400),
  dispatch: fc.constantFrom('accepted', 'first-fragment'),
});

function fileOf({ parts, early, repeats, hasChecksum }) {
  const [id, filename] = [newUuid(), randomUUID()];
  const lists = parts.map((sizes, part) => sizes.map((size, item) => seededBytes(size, part * 10 + item)));
  const content = Buffer.concat(lists.flat());
  lists[0].unshift(Buffer.from(JSON.stringify({ filename })));
  const sum = [id, Buffer.from('file'), ...lists.flat()].reduce((crc, bytes) => crc32c(bytes, crc), 0);
  const closing = { itemCount: BigInt(lists.flat().length), checksum: hasChecksum ? sum : 0 };
  const unsent = [...lists, ...Array(repeats).fill([])].map((items, at) => ({
    id,
    type: at === 0 ? 'file' : '',
    index: BigInt(at + 1),
    items,
    ...(at >= lists.length - 1 - early && closing),
  }));
  return { id, filename, content, unsent };
}

/** Interleaves the events, and sends them. Resolves to their files. */
async function write(client, { events, turns, listsFirst, recutBytes, dispatch }) {
  Object.assign(rig.bus.tuning, { recutBytes, dispatch });
  const files = events.map(fileOf);
  const id = newUuid();
  const fragments = [];
  for (const turn of turns) {
    const open = files.filter(({ unsent }) => unsent.length > 0);
    if (open.length === 0) break;
    if (fragments.length === 0 || turn < 6) fragments.push({ id, events: [] });
    fragments.at(-1).events.push(open[turn % open.length].unsent.shift());
  }
  fragments.at(listsFirst ? 0 : -1).eventIDs = files.map((file) => file.id);
  fragments.at(-1).last = true;
  const { broker } = await client.as({ name: 'in' });
  for (const envelope of fragments) {
    const { status, reason } = await broker.output({ output: 'default', envelope });
    expect(reason).toBe('');
    if (envelope.last) expect(status).toBe(Ack.ACCEPTED);
  }
  return files;
}

async function expectEachDelivered(numRuns) {
  const client = await rig.client();
  const property = fc.asyncProperty(envelopePlan, async (plan) => {
    const files = await write(client, plan);
    await eventually(() => expect(rig.bus.processes().at(-1).status).toMatch(/success|error/));
    expect(rig.bus.processes().at(-1)).toMatchObject({ status: 'success', messages: [], attempts: 1 });
    for (const { filename, content } of files) expect(rig.outbox.read(filename).equals(content)).toBe(true);
  });
  await client.hold(() => fc.assert(property, { seed: 10, numRuns, endOnFailure: true }));
}

test("the official writer's envelopes reach a drain", async () => {
  const stop = new AbortController();
  const draining = (await rig.destinations()).drain({ stop: stop.signal }, { forever: true });
  await expectEachDelivered(80).finally(() => (stop.abort(), draining));
});

test.each([
  ['first-fragment', 'descriptor'],
  ['first-fragment', 'manual'],
  ['whole', 'descriptor'],
])('they reach a JSON webhook that is sent the %s in the spelling of the %s', async (send, spelling) => {
  const [receiver] = (await rig.destinations()).receivers;
  const server = createServer(async (request, reply) => {
    const { state } = await receiver.process(await requestFromJson(await buffer(request)), rig.call);
    reply.setHeader('content-type', 'application/json').end(JSON.stringify(stateToJson(state)));
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  rig.teardown.add(() => server.close());
  rig.bus.setWebhook('out', { url: `http://127.0.0.1:${server.address().port}`, send, spelling });
  await receiver.bus.hold(() => expectEachDelivered(25));
});

test('an envelope that is handed over bare, and called complete, is retrieved', async () => {
  const id = uuidToBytes(await rig.emit(fileMessage({ filename: 'a' }, 'text')));
  const fragment = { id, eventIDs: [], events: [], last: true };
  const position = { envelopeID: id, complete: true, eventPositions: [] };
  const client = await rig.client();
  const { fragments } = incomingEnvelope(
    client,
    { name: 'out' },
    { fragment, position },
    { stallTimeoutMs: 1 },
  );
  const texts = [];
  await client.hold(async () => {
    for await (const { items } of readEnvelope(fragments)) texts.push(String(await toBuffer(items)));
  });
  expect(texts).toEqual(['{"filename":"a"}text']);
});
