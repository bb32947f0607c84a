import { create, toBinary, type MessageInitShape } from '@bufbuild/protobuf';
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { checkNotFreed } from '../common/buffers';
import {
  EnvelopeSchema,
  EventSchema,
  OutputRequestSchema,
  type Envelope,
  type OutputRequest,
} from '../generated/xbus/xbus_pb';

/** Keeps its buffer from one request to the next. */
const writer = new BinaryWriter();

const startField = ({ number }: { number: number }): BinaryWriter =>
  writer.tag(number, WireType.LengthDelimited);

/** What `toBinary` gives, without the buffers that it outgrows on the way to a fragment's size. */
export function encodeOutput(
  request: Pick<OutputRequest, 'context' | 'output'>,
  { id, eventIDs, events, last }: Envelope,
): Uint8Array {
  for (const { items } of events) items.forEach(checkNotFreed);
  const envelopePart = (part: MessageInitShape<typeof EnvelopeSchema>): Uint8Array =>
    toBinary(EnvelopeSchema, create(EnvelopeSchema, part));
  // Drops what a failure may have left.
  writer.finish();
  writer.raw(toBinary(OutputRequestSchema, create(OutputRequestSchema, request)));
  startField(OutputRequestSchema.field.envelope).fork().raw(envelopePart({ id, eventIDs }));
  for (const event of events) {
    startField(EnvelopeSchema.field.events)
      .fork()
      .raw(toBinary(EventSchema, { ...event, items: [] }));
    for (const item of event.items) startField(EventSchema.field.items).bytes(item);
    writer.join();
  }
  return writer.raw(envelopePart({ last })).join().finish();
}
