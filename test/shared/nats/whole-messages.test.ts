import fc from 'fast-check';
import { inWholeMessages } from '../../../shared/nats/whole-messages';

function passed(stream, cuts) {
  const pieces = [];
  const take = inWholeMessages((piece) => pieces.push(Buffer.from(piece)));
  const ends = [...new Set(cuts.map((cut) => cut % stream.length)), stream.length].sort((a, b) => a - b);
  ends.forEach((end, index) => take(stream.subarray(ends[index - 1] ?? 0, end)));
  return pieces;
}

const cuts = fc.array(fc.nat(), { maxLength: 40 });
/** A payload may look like the protocol. */
const payload = fc
  .array(fc.constantFrom('MSG a 1 900\r\n', '\r\n', '\n', 'PING', 'x'.repeat(300)), { maxLength: 8 })
  .map((parts) => parts.join(''));
const operation = fc.oneof(
  fc
    .constantFrom('PING\r\n', '+OK\r\n', 'INFO {"max_payload": 5}\r\n', "-ERR 'MSG a 1 7'\r\n")
    .map((line) => ({ line })),
  fc
    .tuple(fc.constantFrom('MSG a.b 12 ', 'MSG a 3 _INBOX.7 ', 'HMSG a 1 0 '), payload)
    .map(([start, body]) => ({ line: `${start}${body.length}\r\n`, body: `${body}\r\n` })),
);

test("passes every byte on in order, and cuts no message's payload", () => {
  fc.assert(
    fc.property(fc.array(operation, { minLength: 1 }), cuts, (operations, at) => {
      const stream = Buffer.from(operations.map(({ line, body = '' }) => line + body).join(''));
      const pieces = passed(stream, at);
      expect(Buffer.concat(pieces).equals(stream)).toBe(true);
      let offset = 0;
      const ends = pieces.map(({ length }) => (offset += length));
      offset = 0;
      for (const { line, body = '' } of operations) {
        const [start, end] = [offset + line.length, (offset += line.length + body.length)];
        expect(ends.filter((cut) => cut >= start && cut < end)).toEqual([]);
      }
    }),
  );
});

test('leaves an absurd size, and what is not NATS, for the library to refuse', () => {
  const streams = ['MSG a 1 99999999999\r\nabc', 'MSG a 1 -5\r\nabc', 'x'.repeat(20_000)];
  fc.assert(
    fc.property(fc.constantFrom(...streams), cuts, (text, at) => {
      expect(Buffer.concat(passed(Buffer.from(text), at)).toString()).toBe(text);
    }),
  );
});
