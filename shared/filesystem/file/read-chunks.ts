import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { disposable } from '../../common/buffers';
import type { FileInfo } from '../filesystem';
import { requireVersion } from '../support/verified-read';
import { fileError, ignoring } from './errors';
import { toFileInfo } from './file-info';

const CHUNK_BYTES = 1024 * 1024;

/** All of the file, if the file is that version when it is opened. Reads one chunk ahead. */
export async function* readChunks(fullPath: string, file: FileInfo): AsyncGenerator<Uint8Array> {
  let handle: FileHandle | undefined;
  try {
    // Without O_NONBLOCK, a FIFO that has taken the name would block a thread for good.
    handle = await open(fullPath, constants.O_RDONLY | constants.O_NONBLOCK).catch(
      ignoring('ENOENT', 'ENOTDIR'),
    );
    requireVersion(file, toFileInfo(file.path, await handle?.stat({ bigint: true })));
    if (handle) yield* readAhead(handle, file.size);
  } catch (error) {
    throw fileError(error, `reading ${fullPath}`);
  } finally {
    // This waits for a read that is still running.
    await handle?.close().catch(() => undefined);
  }
}

async function* readAhead(handle: FileHandle, size: number): AsyncGenerator<Uint8Array> {
  const readAt = async (position: number): Promise<Uint8Array> => {
    // A mount may understate the size, so one byte is asked for at the stated end.
    const wantedBytes = position > size ? CHUNK_BYTES : Math.max(size - position, 1);
    const buffer = Buffer.allocUnsafeSlow(Math.min(CHUNK_BYTES, wantedBytes));
    const { bytesRead } = await handle.read(buffer, 0, buffer.length, position);
    return disposable(buffer.subarray(0, bytesRead));
  };
  let position = 0;
  let chunk = await readAt(position);
  while (chunk.length > 0) {
    position += chunk.length;
    const next = readAt(position);
    next.catch(() => undefined);
    yield chunk;
    chunk = await next;
  }
}
