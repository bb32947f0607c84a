import { GatewayError } from './gateway-error';

// V8 counts dead buffers against the heap's headroom, and makes a full collection for every few MiB of them. So the
// buffers that carry a file are freed as it passes. One that nobody frees is still collected, as all are on Node 20.

/** Freeing a smaller one costs more than it saves, and it may be part of Node's pool. */
const LEAST_BYTES = 8 * 1024 + 1;

type Transferable = ArrayBufferLike & { transfer?(length?: number): ArrayBuffer; detached?: boolean };

/** The buffers that may be freed, each with the offset at which its last reader ends. */
const lastEnds = new WeakMap<ArrayBufferLike, number>();

/** Holds a message with a full fragment. */
const BLOCK_BYTES = 520_000;
/** Fragments arrive in bursts, and even memory that is freed after each would bring on a full collection. */
const MAX_SPARE_BLOCKS = 32;
const spareBlocks: ArrayBuffer[] = [];

const endOf = ({ byteOffset, length }: Uint8Array): number => byteOffset + length;
const fillsItsBuffer = ({ length, buffer }: Uint8Array): boolean =>
  length >= LEAST_BYTES && length === buffer.byteLength;

/** Frees `bytes` now, unless they share their buffer. Only for bytes that nothing else refers to. */
export function free(bytes: Uint8Array): void {
  if (fillsItsBuffer(bytes)) (bytes.buffer as Transferable).transfer?.(0);
}

/** Lets `release` free `bytes`, unless they share their buffer. Their maker must not look at them again. */
export function disposable<T extends Uint8Array>(bytes: T): T {
  if (fillsItsBuffer(bytes)) lastEnds.set(bytes.buffer, bytes.length);
  return bytes;
}

/** A disposable buffer, with whatever bytes were in it before. */
export function allocate(length: number): Buffer {
  if (length > BLOCK_BYTES || length < BLOCK_BYTES / 2) return disposable(Buffer.allocUnsafeSlow(length));
  const block = spareBlocks.pop() ?? Buffer.allocUnsafeSlow(BLOCK_BYTES).buffer;
  lastEnds.set(block, length);
  return Buffer.from(block, 0, length);
}

/** Says that nothing will read a disposable buffer after `chunk`, which is a view of it. */
export function endsWith(chunk: Uint8Array): void {
  if (lastEnds.has(chunk.buffer)) lastEnds.set(chunk.buffer, endOf(chunk));
}

/** For the end of a file's way, which has finished with `chunk` and with each chunk before it. */
export function release(chunk: Uint8Array): void {
  if (chunk.length === 0 || lastEnds.get(chunk.buffer) !== endOf(chunk)) return;
  const buffer = chunk.buffer as Transferable;
  lastEnds.delete(buffer);
  // Either way, the old views of it read as empty.
  if (buffer.transfer && buffer.byteLength === BLOCK_BYTES && spareBlocks.length < MAX_SPARE_BLOCKS)
    spareBlocks.push(buffer.transfer());
  else buffer.transfer?.(0);
}

/** A freed chunk reads as empty, and would shorten its file. */
export function checkNotFreed(chunk: Uint8Array): void {
  if (chunk.length === 0 && (chunk.buffer as Transferable).detached)
    throw new GatewayError('internal', 'a part of the file was freed before it was used');
}
