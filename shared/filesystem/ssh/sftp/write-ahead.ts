import { release } from '../../../common/buffers';
import { hasCode } from '../../../common/gateway-error';
import { FlightBudget } from '../../../common/flight-budget';
import type { SftpSession } from './session';
import type { Handle, SftpClient } from './sftp-client';

const MAX_REQUESTS = 256;
/** OpenSSH lets 2 MiB travel on a channel at a time, which is what limits an upload over a long link. */
const SECOND_CHANNEL_AFTER_BYTES = 4 * 1024 * 1024;
const STRIPE_BYTES = 512 * 1024;
/** More than the windows of both channels, so that neither runs dry. */
const budget = new FlightBudget(6 * 1024 * 1024);

/**
 * Keeps writes in flight while the next chunk comes, and resolves to the size once the server has stored all of it.
 * A failure removes and closes the file. A large one that `isHidden`, so that nobody sees it fill out of order, is written on two channels.
 */
export async function writeAhead(
  client: SftpClient,
  handle: Handle,
  content: AsyncIterable<Uint8Array>,
  isHidden: boolean,
): Promise<number> {
  const { session } = client;
  const { maxRequestBytes, hasFsync, isSequential } = session;
  const requests: { piece: Uint8Array; end: number; reply: Promise<void> }[] = [];
  let second: SecondHandle | undefined;
  let sentBytes = 0;
  let confirmedBytes = 0;
  const confirmOldest = async (): Promise<void> => {
    const oldest = requests.shift();
    await oldest?.reply;
    confirmedBytes = oldest?.end ?? sentBytes;
    if (oldest) release(oldest.piece);
  };
  budget.enter();
  try {
    for await (const chunk of content) {
      for (let offset = 0; offset < chunk.length; offset += maxRequestBytes) {
        while (sentBytes - confirmedBytes >= budget.shareBytes || requests.length >= MAX_REQUESTS)
          await confirmOldest();
        if (isHidden && isSequential && sentBytes >= SECOND_CHANNEL_AFTER_BYTES)
          second ??= new SecondHandle(client, handle.path);
        const piece = chunk.subarray(offset, offset + maxRequestBytes);
        const lane = (Math.floor(sentBytes / STRIPE_BYTES) % 2 === 1 ? second?.handle : undefined) ?? handle;
        requests.push({ piece, end: sentBytes + piece.length, reply: client.write(lane, sentBytes, piece) });
        sentBytes += piece.length;
      }
    }
    const earlyFlush = hasFsync && isSequential && !second ? client.fsync(handle) : undefined;
    while (requests.length > 0) await confirmOldest();
    if (hasFsync)
      await (earlyFlush ?? client.fsync(handle)).catch((error: unknown) => ignoreUnflushable(session, error));
    // A server may take the file at its first close, so nothing is left to do by then.
    await second?.close();
    return sentBytes;
  } catch (error) {
    await client.cleanUp(async () => {
      // Before any close, at which a server may collect the part.
      await client.remove(handle.path).catch(() => undefined);
      await Promise.all([second?.close(), client.close(handle)]);
    });
    throw error;
  } finally {
    budget.leave();
  }
}

/** The same file, opened again on the second channel while the upload goes on. A server may refuse either step. */
class SecondHandle {
  handle: Handle | undefined;
  private isWanted = true;
  private opening: Promise<void> | undefined;

  constructor(
    private readonly client: SftpClient,
    path: string,
  ) {
    void client.session.secondChannel().then((channel) => {
      if (!channel || !this.isWanted) return;
      this.opening = client.openIfFree(path, 'r+', channel).then((handle) => void (this.handle = handle));
    });
  }

  async close(): Promise<void> {
    this.isWanted = false;
    await this.opening;
    const { handle } = this;
    this.handle = undefined;
    if (handle) await this.client.close(handle);
  }
}

/** A server may offer fsync, yet forbid it or lack it on this volume. A flush that was tried and failed is an error. */
function ignoreUnflushable(session: SftpSession, error: unknown): void {
  if (hasCode(error, 'unsupported')) session.hasFsync = false;
  if (!hasCode(error, 'unsupported', 'refused', 'bad-name')) throw error;
}
