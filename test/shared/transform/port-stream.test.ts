import fc from 'fast-check';
import { MessageChannel } from 'node:worker_threads';
import { GatewayError } from '../../../shared/common/gateway-error';
import { BLOCK_BYTES, receive, send } from '../../../shared/transform/openpgp/port-stream';
import { seededBytes, sha256, toBuffer } from '../../support/helpers';

const CONTENT = seededBytes(3 * BLOCK_BYTES);
const CLOSED = new GatewayError('internal', 'the thread has ended');

function across(chunks) {
  const { port1, port2 } = new MessageChannel();
  return { port: port1, sending: send(port1, chunks), received: receive(port2, () => CLOSED) };
}

test("the bytes and the result arrive however they are cut, and the sender's buffer stays", () => {
  const lengths = fc.array(fc.oneof(fc.nat(2), fc.nat(2 * BLOCK_BYTES), fc.constant(BLOCK_BYTES)));
  return fc.assert(
    fc.asyncProperty(lengths, async (cuts) => {
      let at = 0;
      let result;
      async function* chunks() {
        for (const length of cuts) yield CONTENT.subarray(at, (at += length));
        return 'signers';
      }
      async function* all() {
        result = yield* across(chunks()).received;
      }
      expect(sha256(await toBuffer(all()))).toBe(sha256(CONTENT.subarray(0, at)));
      expect([result, CONTENT.length]).toEqual(['signers', 3 * BLOCK_BYTES]);
    }),
    { numRuns: 30 },
  );
});

test("the sender's error arrives with its code and setting", async () => {
  const fault = { code: 'config', message: 'the key has expired', setting: 'key' } as const;
  async function* chunks() {
    yield CONTENT;
    throw new GatewayError(fault.code, fault.message, fault);
  }
  await expect(toBuffer(across(chunks()).received)).rejects.toMatchObject(fault);
});

test('a port that closes is not taken for the end of the file', async () => {
  async function* chunks() {
    yield CONTENT;
    port.close();
  }
  const { port, received } = across(chunks());
  await expect(toBuffer(received)).rejects.toBe(CLOSED);
});

test('a reader that leaves ends the sender, which was one block ahead', async () => {
  let [blocks, isEnded] = [0, false];
  async function* chunks() {
    try {
      for (;;) yield (blocks++, CONTENT.subarray(0, BLOCK_BYTES));
    } finally {
      isEnded = true;
    }
  }
  const { sending, received } = across(chunks());
  await received.next();
  await received.return(undefined);
  await sending;
  expect([blocks, isEnded]).toEqual([2, true]);
});
