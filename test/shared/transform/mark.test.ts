import { markPacket, MarkReader } from '../../../shared/transform/openpgp/mark';

const MARK = 'ab'.repeat(32);

/** A message with empty packets for other recipients, and one part of 2^power bytes before the last. */
function markOfMessage(recipients, power) {
  const packet = markPacket(MARK);
  const message = Buffer.concat([
    Buffer.alloc(2 * recipients, Buffer.of(0xc1, 0)),
    Buffer.of(0xc1, 192, packet.length - 192),
    packet,
    Buffer.of(0xd2, 224 + power),
    Buffer.alloc(2 ** power),
    Buffer.of(1, 0),
  ]);
  return new MarkReader().update(message).mark;
}

test.each([
  [1000, 9, MARK],
  [1, 8, undefined],
  [1, 0, undefined],
  [10_000, 9, undefined],
])('with %i recipients and parts of 2^%i bytes, the mark is %s', (recipients, power, mark) => {
  expect(markOfMessage(recipients, power)).toBe(mark);
});
