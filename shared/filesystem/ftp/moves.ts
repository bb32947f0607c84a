import { GatewayError } from '../../common/gateway-error';
import type { FileInfo } from '../filesystem';
import { temporaryPath } from '../support/temporary-files';
import { nameChangedHands } from '../support/write-whole';
import { replyError } from './errors';
import type { FtpConnection } from './ftp-connection';
import { ONCE, type Session } from './session';
import { shownFile, statFile } from './stat-file';

/** Resolves to the server's refusal, if any. Most servers replace a file at `to` without a word. */
export async function tryMove(
  connection: FtpConnection,
  from: string,
  to: string,
): Promise<GatewayError | undefined> {
  const ready = await connection.send('RNFR', from);
  const reply = ready.code === 350 ? await connection.send('RNTO', to) : ready;
  const isMoved = ready.code === 350 && reply.code < 300;
  return isMoved ? undefined : replyError(connection.settings, `rename /${from} to /${to}`, reply);
}

export async function requireVacant(connection: FtpConnection, path: string): Promise<void> {
  if (await statFile(connection, path)) throw new GatewayError('exists', `${path} already exists`);
}

/** A file that stays although the server said yes would be sent again. If it cannot be asked, its yes stands. */
export async function requireGone(
  session: Session,
  file: FileInfo,
  done: string,
  signal?: AbortSignal,
): Promise<void> {
  const current = await session
    .run((connection) => shownFile(connection, file.path), { signal, ...ONCE })
    .catch(() => undefined);
  if (current?.version !== file.version) return;
  throw new GatewayError('refused', `the server says that it has ${done} /${file.path}, but still shows it`);
}

/**
 * Puts `from` in the place of the file at `to`, on a server that will not rename onto a file, as in IIS's
 * "550 Cannot create a file when that file already exists." The old file steps aside, and comes back on a failure.
 */
export async function replaceInSteps(session: Session, from: string, to: string): Promise<void> {
  // Not a temporary name: if we die halfway, the sweep must spare the only copy of the old file.
  const aside = temporaryPath(to).replace(/\.part$/, '.old');
  const changed = nameChangedHands(to);
  try {
    await session.run(async (connection) => {
      const refusal = await tryMove(connection, to, aside);
      if (refusal) throw (await statFile(connection, to)) ? refusal : changed;
      const second = await tryMove(connection, from, to);
      const isRetaken = second && (await statFile(connection, to)) && (await statFile(connection, aside));
      if (second) throw isRetaken ? changed : second;
    }, ONCE);
  } catch (error) {
    // The old file has been collected, or its name is another writer's, who would have replaced it anyway.
    if (error === changed)
      await session.run((connection) => connection.send('DELE', aside)).catch(() => undefined);
    else
      await session
        .run((connection) => putBack(connection, aside, to))
        .catch((cause: unknown) => {
          const message = `${GatewayError.from(error).message}; if /${to} is missing, its old content is in /${aside}`;
          throw new GatewayError('unavailable', message, { cause });
        });
    throw error;
  }
  await session.run((connection) => connection.send('DELE', aside)).catch(() => undefined);
}

async function putBack(connection: FtpConnection, aside: string, path: string): Promise<void> {
  // The reply that got lost may have been a yes.
  if (await statFile(connection, path)) {
    await connection.send('DELE', aside);
    return;
  }
  const refusal = await tryMove(connection, aside, path);
  if (refusal) throw refusal;
}
