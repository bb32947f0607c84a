import {
  create,
  mergeFromBinary,
  type DescMessage,
  type Message,
  type MessageShape,
} from '@bufbuild/protobuf';
import { BinaryReader, WireType } from '@bufbuild/protobuf/wire';
import { JOINED_ITEM_BYTES, SMALL_ITEM_BYTES, type Part } from '../envelope/join-items';
import { EventSchema } from '../generated/xbus/xbus_pb';
import { inTurns, Tally, type Steps } from './webhook-limits';

const ITEM_TAG = (EventSchema.field.items.number << 3) | WireType.LengthDelimited;
/** Below this, a loop is quicker than a call. */
const LOOP_COPY_BYTES = 32;

/**
 * Like `fromBinary`, which would make an object of every item, and do it all in one turn. The items of the result
 * are views of `body`, in which small ones are moved together.
 */
export async function fromProtobuf<Schema extends DescMessage>(
  schema: Schema,
  body: Uint8Array,
): Promise<MessageShape<Schema>> {
  const message = create(schema);
  await inTurns(new Decoder(body).read(schema, message, body.length));
  return message;
}

class Decoder {
  private readonly reader: BinaryReader;
  private readonly tally = new Tally();

  constructor(private readonly body: Uint8Array) {
    this.reader = new BinaryReader(body);
  }

  /** Follows nested messages and reads items. Every other field is left to the library. */
  *read(schema: DescMessage, message: Message, end: number): Steps<void> {
    const { reader, body, tally } = this;
    while (reader.pos < end) {
      const start = reader.pos;
      const [number, wireType] = reader.tag();
      const field = schema.fields.find((candidate) => candidate.number === number);
      if (field === EventSchema.field.items) {
        this.readItems(message as Part, end);
        yield reader.pos - start;
        continue;
      }
      tally.addField();
      if (field?.message) {
        tally.addMessage();
        const values = message as unknown as Record<string, unknown>;
        const child = create(field.message);
        if (field.fieldKind === 'list') (values[field.localName] as Message[]).push(child);
        const target = field.fieldKind === 'list' ? child : ((values[field.localName] ??= child) as Message);
        yield* this.read(field.message, target, this.endOfValue(end));
      } else {
        if (wireType === WireType.StartGroup) throw new Error('it has a group, which proto3 does not');
        reader.skip(wireType);
        if (reader.pos > end) throw new RangeError('premature EOF');
        mergeFromBinary(schema, message, body.subarray(start, reader.pos));
        yield reader.pos - start;
      }
    }
  }

  /** Reads an item whose tag has been read. If it is small, the small ones after it are joined to it. */
  private readItems(part: Part, end: number): void {
    const { reader, body } = this;
    let joinedEnd = this.endOfValue(end);
    const start = reader.pos;
    const isJoined = part.items.length > 0 && joinedEnd - start < SMALL_ITEM_BYTES;
    const stop = isJoined ? Math.min(end, start + JOINED_ITEM_BYTES) : start;
    let next = joinedEnd;
    let count = 1;
    for (reader.pos = next; next < stop && reader.uint32() === ITEM_TAG; count++) {
      const itemEnd = this.endOfValue(end);
      let at = reader.pos;
      if (itemEnd - at >= SMALL_ITEM_BYTES) break;
      if (itemEnd - at < LOOP_COPY_BYTES) while (at < itemEnd) body[joinedEnd++] = body[at++] ?? 0;
      else {
        body.copyWithin(joinedEnd, at, itemEnd);
        joinedEnd += itemEnd - at;
      }
      reader.pos = next = itemEnd;
    }
    reader.pos = next;
    part.items.push(body.subarray(start, joinedEnd));
    part.sentItems = (part.sentItems ?? 0) + count;
  }

  /** Reads a length, which must keep within the message. */
  private endOfValue(messageEnd: number): number {
    const end = this.reader.uint32() + this.reader.pos;
    if (end > messageEnd) throw new RangeError('premature EOF');
    return end;
  }
}
