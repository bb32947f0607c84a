import { create, toBinary } from '@bufbuild/protobuf';
import fc from 'fast-check';
import { EnvelopeSchema, OutputRequestSchema } from '../../../shared/generated/xbus/xbus_pb';
import { encodeOutput } from '../../../shared/xbus/encode-output';

const id = fc.uint8Array({ minLength: 16, maxLength: 16 });
const item = fc.constantFrom(0, 1, 127, 128, 16_383, 16_384, 102_400).map((size) => Buffer.alloc(size, size));
const event = fc.record({
  id,
  type: fc.string({ unit: 'grapheme' }),
  index: fc.bigInt(0n, 300n),
  itemCount: fc.bigInt(0n, 2n ** 40n),
  checksum: fc.nat(2 ** 32 - 1),
  items: fc.array(item, { maxLength: 4 }),
});
const envelope = fc.record({
  id,
  eventIDs: fc.array(id, { maxLength: 3 }),
  events: fc.array(event, { maxLength: 3 }),
  last: fc.boolean(),
});
const request = fc.record({
  context: fc.option(fc.record({ processID: id, nodeID: fc.string() }), { nil: undefined }),
  output: fc.string(),
});

test("gives the generated encoder's bytes, which a later request does not change", () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(request, envelope), { maxLength: 3 }), (requests) => {
      const encoded = requests.map(([head, fragment]) =>
        encodeOutput(head, create(EnvelopeSchema, fragment)),
      );
      requests.forEach(([head, fragment], index) => {
        const message = create(OutputRequestSchema, { ...head, envelope: fragment });
        expect(Buffer.compare(encoded[index], toBinary(OutputRequestSchema, message))).toBe(0);
      });
    }),
  );
});

test('knows every field of an envelope', () => {
  expect(Object.keys(EnvelopeSchema.field)).toEqual(['id', 'eventIDs', 'events', 'last']);
});
