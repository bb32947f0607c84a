import { GatewayError, hasCode } from '../../common/gateway-error';
import type { FileInfo, ReadOptions } from '../filesystem';
import { parentOf } from '../support/paths';
import { requireVersion, verifiedRead } from '../support/verified-read';
import { Declined, declinedTransferError, nameOf } from './errors';
import type { FtpConnection } from './ftp-connection';
import { listFiles } from './list-files';
import type { Session } from './session';
import { shownFile, statFile } from './stat-file';
import { Transfer } from './transfer';

/** Replies with which a server gives up on a file that it may have opened already. */
const ABORTED = [425, 426, 451];

/** Streams that version of the file, and resumes after a network failure where it left off. */
export async function* download(
  session: Session,
  file: FileInfo,
  { signal, checksFirst }: ReadOptions,
): AsyncGenerator<Uint8Array> {
  const { settings } = session;
  const doing = `read /${file.path}`;
  const trustSetting = `${settings.setting}.trust-size`;
  const hasSize = settings.trustsSize && (file.size > 0 || !file.sizeUnknown);
  let offset = 0;
  let mayHaveBegun = false as boolean;
  let latest: Transfer | undefined;

  const gone = (): GatewayError =>
    new GatewayError(
      'unavailable',
      `the download of /${file.path} broke off, and ${nameOf(settings)} no longer has it`,
    );

  async function* rest(connection: FtpConnection): AsyncGenerator<Uint8Array> {
    const command = `RETR ${connection.resolve(file.path)}`;
    const isRetry = mayHaveBegun;
    if (isRetry) {
      // The last check cannot see a replacement that the server removes after this attempt.
      const current = await shownFile(connection, file.path);
      // Only the 226 was lost.
      if (!current && latest?.isUnanswered && hasSize && offset === file.size) return;
      if (!current) throw gone();
      requireVersion(file, current);
    } else if (checksFirst) requireVersion(file, (await shownFile(connection, file.path)) ?? file);
    const port = await connection.askForPort();
    // Without a size, nothing would show that a server agreed to REST and then ignored it.
    const resumes = offset > 0 && !file.sizeUnknown && (await connection.send(`REST ${offset}`)).code === 350;
    let surplusBytes = resumes ? 0 : offset;
    mayHaveBegun = true;
    const transfer = await Transfer.start(connection, port, command, doing);
    if (!(transfer instanceof Transfer)) {
      mayHaveBegun = isRetry || ABORTED.includes(transfer.code);
      if (!mayHaveBegun) requireVersion(file, await statFile(connection, file.path));
      throw declinedTransferError(settings, doing, transfer);
    }
    latest = transfer;
    for await (const chunk of transfer.receive()) {
      const fresh = chunk.subarray(surplusBytes);
      surplusBytes -= chunk.length - fresh.length;
      offset += fresh.length;
      if (fresh.length > 0) yield fresh;
    }
    if (surplusBytes > 0) throw new GatewayError('changed', `${file.path} has become shorter`);
  }

  const stat = (): Promise<FileInfo | undefined> =>
    session.run((connection) => shownFile(connection, file.path), { signal });
  try {
    yield* verifiedRead(file, session.stream(rest, { signal }), stat, signal, trustSetting);
  } catch (cause) {
    const error = GatewayError.from(cause);
    if (hasCode(cause, 'changed') && (await isStillListed(session, file, signal))) {
      const message = `${nameOf(settings)} describes /${file.path} in one way in MLSD and in another in MLST: set ${trustSetting}: false`;
      throw new GatewayError('config', message, { setting: trustSetting });
    }
    if (!mayHaveBegun) throw error;
    if (error instanceof Declined) throw new GatewayError('unavailable', error.message);
    throw error.temporary || (await stat().catch(() => undefined)) ? error : gone();
  }
}

/** Whether the listing still gives a version that MLST denies. The file would then seem to change for ever. */
function isStillListed(session: Session, file: FileInfo, signal?: AbortSignal): Promise<boolean> {
  const check = async (connection: FtpConnection): Promise<boolean> => {
    if (!connection.server.hasFacts || !connection.settings.trustsSize) return false;
    let isListed = false;
    for await (const listed of listFiles(connection, parentOf(file.path), {
      accept: (path) => path === file.path,
    })) {
      isListed ||= 'version' in listed && listed.version === file.version;
    }
    return isListed;
  };
  return session.run(check, { signal }).catch(() => false);
}
