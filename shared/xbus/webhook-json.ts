/// <reference lib="es2024.string" />
import { create, toJson } from '@bufbuild/protobuf';
import * as v from 'valibot';
import { GatewayError } from '../common/gateway-error';
import { UUID_PATTERN, uuidToBytes, uuidToText } from '../common/uuid';
import { isKnownHash } from '../envelope/file-message';
import type { Part } from '../envelope/join-items';
import {
  ActorProcessingStateSchema,
  ActorProcessRequestSchema,
  EnvelopeSchema,
  EventSchema,
  type ActorProcessingState,
  type ActorProcessRequest,
  type Envelope,
} from '../generated/xbus/xbus_pb';
import { outlineOf, valuesOf, type LongList } from './json-outline';
import { inTurns, type Steps } from './webhook-limits';

/** The manual's spellings, where they differ from the descriptor's by more than case and underscores. */
const ALIASES: Record<string, string> = { envelopeposition: 'position', eventposisions: 'eventpositions' };
const NOT_BASE64 = /[^\w+/=-]/;
/** How many objects and lists lie around an item. */
const ITEM_DEPTH = { envelope: 4, request: 7 };

/** An object whose keys are matched whatever their case and underscores. A null counts as absent. */
function fields<const Entries extends v.ObjectEntries>(
  entries: Entries,
): v.GenericSchema<unknown, v.InferOutput<v.ObjectSchema<Entries, undefined>>> {
  const plain = (key: string): string => key.replaceAll('_', '').toLowerCase();
  const keys = new Map(Object.keys(entries).map((key) => [plain(key), key]));
  for (const [alias, key] of Object.entries(ALIASES)) keys.set(alias, keys.get(key) ?? alias);
  return v.pipe(
    v.custom<object>(
      (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
      'is not an object',
    ),
    v.transform((value) =>
      Object.fromEntries(
        Object.entries(value).flatMap(([key, field]: [string, unknown]) => {
          const known = keys.get(plain(key));
          return known && field !== null ? [[known, field]] : [];
        }),
      ),
    ),
    v.object(entries, 'is missing'),
  );
}

const list = <Item>(item: v.GenericSchema<unknown, Item>): v.GenericSchema<unknown, Item[]> =>
  v.array(item, 'is not a list');
const text = v.optional(v.string('is not text'));
const flag = v.optional(v.boolean('is not true or false'));
const id = v.pipe(
  v.string('is not a UUID'),
  v.check((value) => UUID_PATTERN.test(value) || /^([\w+/-]{22}(==)?)?$/.test(value), 'is not a UUID'),
  v.transform((value) => (UUID_PATTERN.test(value) ? uuidToBytes(value) : Buffer.from(value, 'base64'))),
);
const count = v.pipe(
  v.union([v.number(), v.string()], 'is not a whole number'),
  v.transform((value) => String(value)),
  v.regex(/^\d{1,18}$/, 'is not a whole number'),
  v.transform((digits) => BigInt(digits)),
);

const JsonEvent = fields({
  id,
  type: text,
  index: v.optional(count),
  itemCount: v.optional(count),
  checksum: v.optional(
    v.pipe(
      count,
      v.maxValue(0xffff_ffffn, 'is not a CRC-32C'),
      v.transform((value) => Number(value)),
    ),
  ),
  encoding: v.optional(v.picklist(['', 'binary', 'text', 'json'], 'is not binary, text or json')),
  // In an outline, the number of its list.
  items: v.optional(list(v.number())),
});

const JsonEnvelope = fields({
  id: v.optional(id),
  eventIDs: v.optional(list(id)),
  events: v.optional(list(JsonEvent)),
  last: flag,
});

const JsonPosition = fields({
  envelopeID: v.optional(id),
  start: flag,
  complete: flag,
  eventPositions: v.optional(
    list(fields({ eventID: id, index: v.optional(count), itemCount: v.optional(count) })),
  ),
});

const JsonRequest = fields({
  context: v.optional(fields({ processID: v.optional(id), nodeID: text })),
  inputs: v.optional(
    list(
      fields({
        name: text,
        close: flag,
        envelope: v.optional(JsonEnvelope),
        position: v.optional(JsonPosition),
      }),
    ),
  ),
});

/** `body` is UTF-8, and is overwritten with the items. Fails with a `SyntaxError` if it is not JSON. */
export async function requestFromJson(body: Buffer): Promise<ActorProcessRequest> {
  const { value, lists } = await inTurns(outlineOf(body, ITEM_DEPTH.request));
  const { context, inputs = [] } = parse(JsonRequest, value);
  function* decode(): Steps<ActorProcessRequest> {
    const decoded = [];
    for (const input of inputs)
      decoded.push({ ...input, envelope: input.envelope && (yield* decodeEnvelope(input.envelope, lists)) });
    return create(ActorProcessRequestSchema, { context, inputs: decoded });
  }
  return inTurns(decode());
}

/** As `requestFromJson`. */
export async function envelopeFromJson(body: Buffer): Promise<Envelope> {
  const { value, lists } = await inTurns(outlineOf(body, ITEM_DEPTH.envelope));
  return inTurns(decodeEnvelope(parse(JsonEnvelope, value), lists));
}

export function stateToJson(state: ActorProcessingState): object {
  const json = toJson(ActorProcessingStateSchema, state) as object;
  const { context } = state;
  if (context?.processID.length !== 16) return json;
  return { ...json, context: { processID: uuidToText(context.processID), nodeID: context.nodeID } };
}

function parse<Output>(schema: v.GenericSchema<unknown, Output>, body: unknown): Output {
  const result = v.safeParse(schema, body, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  throw new GatewayError('bad-message', `${v.getDotPath(issue) ?? 'the body'} ${issue.message}`);
}

type JsonPart = Omit<v.InferOutput<typeof JsonEvent>, 'items'> & { items: LongList };

const NO_ITEMS: LongList = { length: 0, slices: [] };

function* decodeEnvelope(
  { events: outlines = [], ...envelope }: v.InferOutput<typeof JsonEnvelope>,
  lists: LongList[],
): Steps<Envelope> {
  const parts = outlines.map((part) => ({ ...part, items: lists[part.items?.[0] ?? -1] ?? NO_ITEMS }));
  const byEvent = new Map<string, JsonPart[]>();
  for (const part of parts) {
    const key = part.id.join();
    const event = byEvent.get(key) ?? [];
    event.push(part);
    byEvent.set(key, event);
  }
  const waived = new Set<JsonPart>();
  for (const event of byEvent.values()) {
    if (yield* waivesChecksum(event)) for (const part of event) waived.add(part);
  }
  const events: Part[] = [];
  for (const part of parts) {
    const { id, type, index, itemCount } = part;
    const checksum = waived.has(part) ? 0 : part.checksum;
    const event: Part = create(EventSchema, { id, type, index, itemCount, checksum });
    event.items = yield* decodeItems(part);
    event.sentItems = part.items.length;
    events.push(event);
  }
  return create(EnvelopeSchema, { ...envelope, events });
}

/** The first item, and then one for each slice of the list. */
function* decodeItems({ encoding, items }: JsonPart): Steps<Uint8Array[]> {
  const decode = encoding === 'json' ? inlineItems : encoding === 'text' ? textItems : binaryItems;
  const decoded: Uint8Array[] = [];
  for (const slice of items.slices) {
    const values = valuesOf(slice);
    yield slice.length;
    let space = slice;
    for (const run of decoded.length === 0 ? [values.splice(0, 1), values] : [values]) {
      if (run.length === 0) continue;
      const item = decode(run, space);
      decoded.push(item);
      space = space.subarray(item.length);
    }
  }
  return decoded;
}

/** Base64 always fits the space that it came in. */
function binaryItems(values: unknown[], space: Buffer): Uint8Array {
  let end = 0;
  for (const value of values) {
    if (value === '') continue;
    if (typeof value !== 'string' || NOT_BASE64.test(value)) throw wrongItem('base64');
    end += space.write(value, end, 'base64');
  }
  return space.subarray(0, end);
}

function textItems(values: unknown[], space: Buffer): Uint8Array {
  const texts = values.map((value) => {
    if (typeof value !== 'string') throw wrongItem('text');
    // Halves of a surrogate pair in two items do not make a character.
    return value.toWellFormed();
  });
  return bytesOf(texts.join(''), space);
}

function inlineItems(values: unknown[], space: Buffer): Uint8Array {
  try {
    return bytesOf(values.map((value) => JSON.stringify(value)).join(''), space);
  } catch (cause) {
    throw new GatewayError('too-large', 'an item is nested too deeply', { cause });
  }
}

function bytesOf(text: string, space: Buffer): Uint8Array {
  return Buffer.byteLength(text) > space.length ? Buffer.from(text) : space.subarray(0, space.write(text));
}

function wrongItem(kind: string): GatewayError {
  return new GatewayError('bad-message', `an item is not ${kind}, as its encoding says`);
}

/**
 * Inline values have lost their spacing, and large numbers their last digits. So the checksum is waived where
 * the header is all that there is, or has a hash, and content that nothing can verify is refused.
 */
function* waivesChecksum(parts: JsonPart[]): Steps<boolean> {
  if (!parts.some(({ encoding, items }) => encoding === 'json' && items.length > 0)) return false;
  const sentItems = parts.reduce((sum, { items }) => sum + items.length, 0);
  const itemCount = parts.find((part) => part.itemCount)?.itemCount;
  if (itemCount === 1n) return true;
  const [slice = Buffer.alloc(0)] = parts.find(({ items }) => items.length > 0)?.items.slices ?? [];
  const [header] = valuesOf(slice);
  yield slice.length;
  const hasHash = v.is(v.object({ hash: v.array(v.string()) }), header) && header.hash.some(isKnownHash);
  if (hasHash) return true;
  if (itemCount && sentItems >= itemCount && !parts.some(({ checksum }) => checksum)) {
    const advice = 'set http.webhook.content-type to application/x-protobuf';
    throw new GatewayError(
      'bad-message',
      `inline JSON content has no checksum or hash to verify it: ${advice}`,
    );
  }
  return false;
}
