import { checkNotFreed } from '../../common/buffers';
import { abortable, throwIfAborted } from '../../common/deadline';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { WriteOptions } from '../filesystem';
import { baseName } from './paths';
import { temporaryPath } from './temporary-files';

/** What differs between filesystems that write under a temporary name. Paths are of the kind given to `writeWhole`. */
export interface WriteSteps {
  /**
   * Stores all of `content` at `target`, durably. It calls `opened` once it may have created or emptied the
   * file: before that, a failure under the real name must not remove what is there. Under the real name it
   * also has to honour `replace`.
   */
  upload(target: string, content: AsyncIterable<Uint8Array>, opened: () => void): Promise<void>;
  /** Renames the finished temporary file to the real name, honouring `replace`. */
  publish(temporary: string): Promise<void>;
  /** Removes the part after a failure, under a deadline of its own: the caller's signal may have aborted. */
  discard(target: string): Promise<void>;
}

/** The sequence behind `Filesystem.write`. If `content` fails, its error is thrown whatever `upload` made of it. */
export async function writeWhole(
  path: string,
  content: AsyncIterable<Uint8Array>,
  { signal, tempName = true, beforePublish }: WriteOptions,
  steps: WriteSteps,
): Promise<void> {
  throwIfAborted(signal);
  const target = tempName ? temporaryPath(path) : path;
  const source = new WatchedContent(content, signal);
  let isOurs = tempName;
  try {
    await steps.upload(target, source, () => (isOurs = true));
    if (!source.ended) throw new GatewayError('unavailable', `the upload of ${path} ended early`);
    // Under its real name, the file may have been collected already.
    if (!tempName) return;
    throwIfAborted(signal);
    // From here on, a temporary file that is gone tells the next writer that it was renamed.
    if (beforePublish) isOurs = false;
    await beforePublish?.(baseName(target));
    await steps.publish(target).catch((error: unknown) => {
      throw hasCode(error, 'not-found') ? uploadTaken(path, error) : error;
    });
  } catch (error) {
    const failure = source.failure ?? { error: GatewayError.from(error) };
    source.close();
    if (isOurs) await steps.discard(target).catch(() => undefined);
    throw failure.error;
  }
}

/** For a server that cannot replace a file, where the name changed hands between the steps that stand in for that. */
export function nameChangedHands(path: string): GatewayError {
  return new GatewayError('busy', `${path} was collected or written by another as it was being replaced`);
}

/** For a temporary file that is gone before its rename. Each retry would hand its taker another copy. */
export function uploadTaken(path: string, cause?: unknown): GatewayError {
  const message = `the upload of ${path} was taken away under its temporary name, so it may have arrived. If this server collects each upload as it is closed, set temp-name: false`;
  return new GatewayError('uncertain', message, { cause });
}

/** Remembers how the content ended, and stops waiting for a stalled one when the signal aborts. */
class WatchedContent implements AsyncIterable<Uint8Array> {
  ended = false;
  failure?: { error: unknown };
  private iterator?: AsyncIterator<Uint8Array>;

  constructor(
    private readonly content: AsyncIterable<Uint8Array>,
    private readonly signal?: AbortSignal,
  ) {}

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    if (this.iterator) throw new GatewayError('internal', 'the content of a file can be read only once');
    const iterator = (this.iterator = this.content[Symbol.asyncIterator]());
    for (;;) {
      let next: IteratorResult<Uint8Array>;
      try {
        throwIfAborted(this.signal);
        next = await abortable(iterator.next(), this.signal);
        if (!next.done) checkNotFreed(next.value);
      } catch (error) {
        this.failure = { error };
        throw error;
      }
      if (next.done) break;
      if (next.value.length > 0) yield next.value;
    }
    this.ended = true;
  }

  /** Does not wait, because a generator that is stalled in `next` takes `return` only afterwards. */
  close(): void {
    if (!this.ended) this.iterator?.return?.().catch(() => undefined);
  }
}
