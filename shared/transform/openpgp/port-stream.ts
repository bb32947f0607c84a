import { on } from 'node:events';
import type { MessagePort } from 'node:worker_threads';
import { checkNotFreed, disposable, release } from '../../common/buffers';
import type { GatewayError } from '../../common/gateway-error';
import { type PackedError, packError, unpackError } from '../../common/worker';

/**
 * Each chunk costs the library dozens of promises, and it misreads a message that comes a few bytes at a time. Yet larger
 * blocks cost more: V8 then frees the library's copies of them by full collections.
 */
export const BLOCK_BYTES = 64 * 1024;

type Message<Result> = { block: Uint8Array } | { result: Result } | { error: PackedError };

/** Ends when the port closes, as it does with the thread at its other end. */
const messagesOf = <T>(port: MessagePort): AsyncIterableIterator<[T]> =>
  on(port, 'message', { close: ['close'] }) as AsyncIterableIterator<[T]>;

/** Gives `receive`, in another thread, a block each time that it asks, and then the result or the error. */
export async function send(port: MessagePort, chunks: AsyncIterable<Uint8Array, unknown>): Promise<void> {
  const requests = messagesOf(port);
  const blocks = inOwnBlocks(chunks);
  try {
    while (!(await requests.next()).done) {
      const next = await blocks.next();
      if (next.done) {
        port.postMessage({ result: next.value });
        return;
      }
      port.postMessage({ block: next.value }, [next.value.buffer]);
    }
  } catch (error) {
    port.postMessage({ error: packError(error) });
  } finally {
    port.close();
    await blocks.return(undefined);
  }
}

/** It reads one block ahead. Only the sender's word ends it well: if the port closes first, it throws `whyClosed()`. */
export async function* receive<Result>(
  port: MessagePort,
  whyClosed: () => Promise<GatewayError> | GatewayError,
): AsyncGenerator<Uint8Array, Result> {
  try {
    port.postMessage('more');
    for await (const [message] of messagesOf<Message<Result>>(port)) {
      if ('result' in message) return message.result;
      if ('error' in message) throw unpackError(message.error);
      port.postMessage('more');
      yield disposable(Buffer.from(message.block.buffer));
    }
    throw await whyClosed();
  } finally {
    port.close();
  }
}

/** Copies, since a buffer that moves to another thread is lost to whoever else refers to it. */
async function* inOwnBlocks(
  chunks: AsyncIterable<Uint8Array, unknown>,
): AsyncGenerator<Uint8Array<ArrayBuffer>, unknown> {
  const iterator = chunks[Symbol.asyncIterator]();
  const held: Uint8Array[] = [];
  let heldBytes = 0;
  const takeBlock = (): Uint8Array<ArrayBuffer> => {
    const block = Buffer.allocUnsafeSlow(heldBytes);
    heldBytes = 0;
    let at = 0;
    for (const piece of held.splice(0)) {
      checkNotFreed(piece);
      block.set(piece, at);
      at += piece.length;
      release(piece);
    }
    return block;
  };
  try {
    let next;
    while (!(next = await iterator.next()).done) {
      checkNotFreed(next.value);
      for (let at = 0; at < next.value.length;) {
        const piece = next.value.subarray(at, at + BLOCK_BYTES - heldBytes);
        held.push(piece);
        at += piece.length;
        if ((heldBytes += piece.length) === BLOCK_BYTES) yield takeBlock();
      }
    }
    if (heldBytes > 0) yield takeBlock();
    return next.value;
  } finally {
    await iterator.return?.();
  }
}
