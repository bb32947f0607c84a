import fc from 'fast-check';
import { inLongParts } from '../../../shared/transform/openpgp/thread/long-parts';
import { seededBytes, toBuffer } from '../../support/helpers';

const DATA_TAGS = [8, 9, 11, 18, 20];
const SOURCE = seededBytes(20_000);

const bigEndian = (value, bytes) => [...Buffer.from(value.toString(16).padStart(2 * bytes, '0'), 'hex')];
const newLength = (bytes, isLong) =>
  isLong || bytes > 8383
    ? [0xff, ...bigEndian(bytes, 4)]
    : bytes < 192
      ? [bytes]
      : bigEndian(bytes - 192 + 0xc000, 2);
const bodyOf = (bytes, salt = 0) => SOURCE.subarray(salt, salt + bytes);
const join = (...pieces) => Buffer.concat(pieces.map((piece) => Buffer.from(piece)));

const size = fc.oneof(fc.nat(300), fc.constantFrom(0, 191, 192, 255, 256, 8383, 8384));
const newPacket = (tags, powers) =>
  fc
    .tuple(fc.constantFrom(...tags), powers, size, fc.boolean())
    .map(([tag, parts, bytes, isLong]) =>
      join(
        [0xc0 + tag],
        ...parts.flatMap((power, at) => [[0xe0 + power], bodyOf(2 ** power, at)]),
        newLength(bytes, isLong),
        bodyOf(bytes),
      ),
    );
const oldPacket = (tags, longestType) =>
  fc.tuple(fc.constantFrom(...tags), fc.nat(longestType), size).map(([tag, wanted, bytes]) => {
    const type = Math.max(wanted, Number(bytes > 255));
    return join([0x80 + 4 * tag + type], type === 3 ? [] : bigEndian(bytes, 2 ** type), bodyOf(bytes));
  });
const other = fc.oneof(newPacket([1, 2, 4, 10, 21, 60], fc.constant([])), oldPacket([1, 2, 4, 10], 2));
const others = fc.array(other, { maxLength: 3 });
const inParts = newPacket(DATA_TAGS, fc.array(fc.nat(11), { maxLength: 20 }));
const message = fc
  .tuple(others, fc.oneof(inParts, inParts, oldPacket([8, 9, 11], 3)), others)
  .map(([before, data, after]) => join(...before, data, ...after));
const cuts = fc.array(fc.oneof(fc.nat(3), fc.nat(5000)), { maxLength: 40 });
const partSize = fc.nat(12).map((power) => 2 ** power);

/** What a reader finds: each packet's first byte and body, and where the bytes run out. */
function packetsOf(bytes) {
  const packets = [];
  let at = 0;
  const take = (count, place) => {
    const piece = bytes.subarray(at, (at += count));
    if (place === 'body') packets.at(-1).body += piece.toString('hex');
    if (piece.length < count) throw new Error(`${place} ${place === 'body' ? '' : piece.toString('hex')}`);
    return piece;
  };
  const number = (count) => take(count, 'length').readUIntBE(0, count);
  try {
    while (at < bytes.length) {
      const first = number(1);
      packets.push({ first, body: '' });
      if (first < 0x80) throw new Error(`no packet, before ${bytes.toString('hex', at)}`);
      if (first < 0xc0) take(first % 4 === 3 ? bytes.length - at : number(2 ** (first % 4)), 'body');
      else {
        let length;
        while ((length = number(1)) >= 0xe0 && length < 0xff) take(2 ** (length - 0xe0), 'body');
        take(
          length < 192 ? length : length < 0xff ? (length - 192) * 256 + number(1) + 192 : number(4),
          'body',
        );
      }
    }
    return { packets };
  } catch ({ message: fault }) {
    return { packets, fault };
  }
}

async function* cutAt(bytes, lengths) {
  let at = 0;
  for (const length of lengths) yield bytes.subarray(at, (at += length));
  yield bytes.subarray(at);
}

async function expectSamePackets(bytes, lengths, partBytes) {
  const chunks = [];
  for await (const chunk of inLongParts(cutAt(bytes, lengths), partBytes)) chunks.push(chunk);
  expect(packetsOf(Buffer.concat(chunks))).toEqual(packetsOf(bytes));
  expect(chunks.slice(0, -1).filter(({ length }) => length < partBytes)).toEqual([]);
}

test('packets stay the same, with any form of length and however they are cut', () =>
  fc.assert(fc.asyncProperty(message, cuts, partSize, expectSamePackets)));

test('what is cut short, changed or followed by other bytes has the same fault afterwards', () => {
  const spoilt = fc
    .tuple(message, fc.nat(), fc.uint8Array({ maxLength: 8 }), fc.boolean())
    .map(([bytes, place, extra, keepsRest]) => {
      const at = place % (bytes.length + 1);
      return join(bytes.subarray(0, at), extra, keepsRest ? bytes.subarray(at + extra.length) : []);
    });
  return fc.assert(
    fc.asyncProperty(fc.oneof(spoilt, fc.uint8Array().map(join)), cuts, partSize, expectSamePackets),
  );
});

test('so has a message that ends at any one of its bytes', async () => {
  const parts = [0, 3, 1, 4, 2].flatMap((power) => [[0xe0 + power], bodyOf(2 ** power)]);
  const bytes = join([0xc1], newLength(200, false), bodyOf(200), [0xd2], ...parts, newLength(3, true), 'end');
  for (let at = 0; at <= bytes.length; at++) await expectSamePackets(bytes.subarray(0, at), [], 8);
});

test('short parts become long ones', async () => {
  const before = [0x85, 0, 1, 0xd2, 0xc1, 0xff, 0, 0, 0, 1, 0xd2, 0xd2];
  const bytes = join(
    before,
    ...['ab', 'cd', 'ef', 'gh', 'ij', 'kl', 'mn'].flatMap((part) => [[0xe1], part]),
    [1],
    'o',
  );
  expect(await toBuffer(inLongParts(cutAt(bytes, []), 8))).toEqual(
    join(before, [0xe3], 'abcdefgh', [0xe2], 'ijkl', [0xe1], 'mn', [1], 'o'),
  );
});
