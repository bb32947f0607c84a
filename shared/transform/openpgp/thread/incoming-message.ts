import { createInflate, createInflateRaw } from 'node:zlib';
import * as openpgp from 'openpgp';
import type { Config, enums, MaybeStream, Message } from 'openpgp';
import { release } from '../../../common/buffers';
import { peek } from '../../../common/chunks';
import { GatewayError, messageOf } from '../../../common/gateway-error';
import { throughZlib, ZLIB_OPTIONS } from '../../zlib-stream';
import { BLOCK_BYTES } from '../port-stream';
import { LibraryRun } from './library-run';
import { inLongParts } from './long-parts';

const ARMOR_START = '-----BEGIN PGP MESSAGE-----';
/** A note, or a mail's header, may come before the armor. */
const MAX_PREAMBLE_BYTES = 4096;
/** The packets that a message can start with. */
const FIRST_TAGS = [1, 2, 3, 4, 8, 9, 10, 11, 18, 20];
/** The library holds whatever is not content in memory, and all that follows a fault. */
const MAX_HELD_BYTES = 32 * 1024 * 1024;
/** One bzip2 block inflates to less, so that `max-size` is met before the library's own limit. */
const MAX_BZIP2_BLOCK_BYTES = 64 * 1024 * 1024;

/** Gives one message, binary or armored, to the library in such a way that it needs only bounded memory. */
export class IncomingMessage {
  readonly run = new LibraryRun();
  /** For decrypting the message. */
  readonly config: Config;
  private readonly outerConfig: Config;
  /** What has gone into the library since content last came out. */
  private heldBytes = 0;
  private isCompressed = false;

  constructor(maxSizeBytes: number) {
    const { run } = this;
    const inflate = (packet: unknown): Uint8Array =>
      run.input(this.inflated(packet)) as unknown as Uint8Array;
    // The library waits for ever if a packet with content fails to open within the encrypted data.
    const giveUp = (cause: unknown): never => {
      run.end(damaged(cause));
      throw damaged(cause);
    };
    const refused = (tag: enums.packet): { new (): object; tag: enums.packet } =>
      class {
        static readonly tag = tag;
        read = (): never => giveUp('what is inside it is not a file');
      };
    /** The library inflates through Node's `DecompressionStream`, which queues thousands of chunks for a slow reader. */
    class CompressedPacket extends openpgp.CompressedDataPacket {
      override read(packet: Uint8Array, ...rest: []): Promise<void> {
        return super.read(inflate(packet), ...rest).catch(giveUp);
      }
    }
    const { symmetricallyEncryptedData, symEncryptedIntegrityProtectedData, aeadEncryptedData } =
      openpgp.enums.packet;
    const encrypted = [symmetricallyEncryptedData, symEncryptedIntegrityProtectedData, aeadEncryptedData];
    this.outerConfig = {
      ...openpgp.config,
      maxDecompressedMessageSize: maxSizeBytes + MAX_BZIP2_BLOCK_BYTES,
      additionalAllowedPackets: [CompressedPacket],
    };
    this.config = {
      ...this.outerConfig,
      // Otherwise the whole file is held until its end. It is the caller who lets nothing count before that.
      allowUnauthenticatedStream: true,
      additionalAllowedPackets: [CompressedPacket, ...encrypted.map(refused)],
    };
  }

  async read(file: AsyncIterable<Uint8Array>): Promise<Message<MaybeStream<Uint8Array | string>>> {
    const { run, outerConfig: config } = this;
    const { head, content } = await peek(file, MAX_PREAMBLE_BYTES);
    const [first = 0] = head;
    const isBinary = FIRST_TAGS.includes(first >= 0xc0 ? first - 0xc0 : (first >> 2) - 0x20);
    const packets = isBinary ? content : this.unarmored(content, head.indexOf(ARMOR_START));
    const joined = inLongParts(packets, BLOCK_BYTES);
    const binaryMessage = run.input(isBinary ? this.counted(joined) : joined);
    return run.wait(openpgp.readMessage({ binaryMessage, config }));
  }

  private async *unarmored(content: AsyncIterable<Uint8Array>, start: number): AsyncGenerator<Uint8Array> {
    if (start < 0)
      throw new GatewayError('unprotected', 'decrypt is set, but the file is not an OpenPGP message');
    const { run } = this;
    const text: unknown = run.input(armorText(this.counted(content), start));
    try {
      const armor: { type: enums.armor; data: unknown } = await run.wait(openpgp.unarmor(text as string));
      if (armor.type !== openpgp.enums.armor.message) throw damaged('its armor is not that of a message');
      yield* run.output(armor.data as ReadableStream<Uint8Array>);
    } catch (error) {
      throw damaged(error);
    }
  }

  async *output(stream: ReadableStream<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of this.run.output(stream)) {
      if (chunk.length > 0) this.heldBytes = 0;
      yield chunk;
    }
  }

  private async *counted(content: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of content) {
      if (this.heldBytes > MAX_HELD_BYTES) throw damaged('a long part of it holds no content');
      this.heldBytes += chunk.length;
      yield chunk;
    }
  }

  /** The body of a compressed packet, as that of one whose algorithm is "none". bzip2 is left to the library. */
  private async *inflated(packet: unknown): AsyncGenerator<Uint8Array> {
    // Only the first packet with content comes as a stream.
    if (this.isCompressed || packet instanceof Uint8Array) throw damaged('it has a compressed part too many');
    this.isCompressed = true;
    const { zip, zlib, uncompressed } = openpgp.enums.compression;
    const { head, content } = await peek(this.fromLibrary(packet as ReadableStream<Uint8Array>), 1);
    const create = { [zip]: createInflateRaw, [zlib]: createInflate }[head[0] ?? uncompressed];
    if (!create) {
      yield* content;
      return;
    }
    yield Uint8Array.of(uncompressed);
    const packets = throughZlib(() => create(ZLIB_OPTIONS), without(1, content), 'the OpenPGP message');
    yield* this.counted(inLongParts(packets, BLOCK_BYTES));
  }

  private async *fromLibrary(stream: ReadableStream<Uint8Array>): AsyncGenerator<Uint8Array> {
    try {
      yield* this.run.output(stream);
    } catch (error) {
      throw damaged(error);
    }
  }
}

/** The last lines are kept back, so that they reach the library in one piece. */
async function* armorText(content: AsyncIterable<Uint8Array>, start: number): AsyncGenerator<string> {
  let held = '';
  let isFirst = true;
  for await (const chunk of without(start, content)) {
    held += Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length).toString('latin1');
    release(chunk);
    // The library would read the first message, and drop the others without a word.
    if (held.includes(ARMOR_START, isFirst ? 1 : 0)) throw damaged('another one follows it');
    if (held.length < 2 * MAX_PREAMBLE_BYTES) continue;
    yield held.slice(0, -MAX_PREAMBLE_BYTES);
    [held, isFirst] = [held.slice(-MAX_PREAMBLE_BYTES), false];
  }
  yield held;
}

async function* without(firstBytes: number, content: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let left = firstBytes;
  for await (const chunk of content) {
    if (left < chunk.length) yield chunk.subarray(left);
    left = Math.max(0, left - chunk.length);
  }
}

/** Whatever the library throws about a message is a fault of that message. Our own errors pass. */
export function damaged(cause: unknown): GatewayError {
  if (cause instanceof GatewayError) return cause;
  return new GatewayError('damaged', `the OpenPGP message is damaged or cut short: ${messageOf(cause)}`, {
    cause,
  });
}
