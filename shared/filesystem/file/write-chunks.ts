import type { FileHandle } from 'node:fs/promises';
import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { checkNotFreed, release } from '../../common/buffers';
import { GatewayError } from '../../common/gateway-error';
import { ignoring } from './errors';

/** How much may arrive while the disk is busy, before the content has to wait. */
const BUFFER_BYTES = 4 * 1024 * 1024;
/** Flushing on the way leaves the last `fsync` little to do, and bounds the dirty pages that count as our memory. */
const FLUSH_EVERY_BYTES = 16 * 1024 * 1024;

/** Some FUSE and network filesystems have no `fsync`, and are durable at `close`. */
export const ignoringUnsupportedSync = ignoring('EINVAL', 'ENOTSUP', 'ENOSYS');

/** Writes and syncs `content`. Receiving, writing and flushing overlap. */
export async function writeChunks(handle: FileHandle, content: AsyncIterable<Uint8Array>): Promise<void> {
  let unflushedBytes = 0;
  let flushing: Promise<void> = Promise.resolve();

  const store = async (chunks: Uint8Array[]): Promise<void> => {
    chunks.forEach(checkNotFreed);
    unflushedBytes += await writeAll(handle, chunks);
    chunks.forEach(release);
    if (unflushedBytes < FLUSH_EVERY_BYTES) return;
    unflushedBytes = 0;
    // Linux reports a failed write-back only once, so the result of every flush counts.
    await flushing;
    flushing = handle.datasync().catch(ignoringUnsupportedSync);
    flushing.catch(() => undefined);
  };
  const disk = new Writable({
    highWaterMark: BUFFER_BYTES,
    writev: (entries, done) =>
      void store(entries.map(({ chunk }) => chunk as Uint8Array)).then(() => done(), done),
  });
  // `pipeline` would notice a full disk only when the next chunk arrives.
  await new Promise((resolve, reject) => {
    disk.on('error', reject);
    pipeline(content, disk).then(resolve, reject);
  });
  await flushing;
  await handle.sync().catch(ignoringUnsupportedSync);
}

/** A disk that fills up takes part of a write without an error, which only the next write gets. */
async function writeAll(handle: FileHandle, chunks: Uint8Array[]): Promise<number> {
  const totalBytes = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  let writtenBytes = 0;
  while (writtenBytes < totalBytes) {
    const rest = writtenBytes === 0 ? chunks : [Buffer.concat(chunks).subarray(writtenBytes)];
    const { bytesWritten } = await handle.writev(rest);
    if (bytesWritten === 0) throw new GatewayError('unavailable', 'the disk takes no more bytes');
    writtenBytes += bytesWritten;
  }
  return totalBytes;
}
