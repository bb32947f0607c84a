import { setImmediate as nextTurn } from 'node:timers/promises';
import type { FileEntryWithStats } from 'ssh2';
import { GatewayError, hasCode } from '../../../common/gateway-error';
import type { FileInfo, ListingProblem, ListOptions } from '../../filesystem';
import { joinPath } from '../../support/paths';
import { undecodableName } from '../remote-root';
import { type Handle, pipelined, type SftpClient } from './sftp-client';
import { statusOf } from './status';

/** OpenSSH gives 100 names a batch. */
const BATCHES_IN_FLIGHT = 8;
/** Other servers give a whole directory at once, which would hold up the event loop. */
const NAMES_PER_TURN = 1000;

type Found = FileInfo | ListingProblem;

export async function* listDirectory(
  client: SftpClient,
  directory: string,
  options: ListOptions,
): AsyncGenerator<Found> {
  const handle = await client.open(directory, 'directory').catch((error: unknown) => {
    throw hasCode(error, 'not-found') ? client.root.missingDirectory(directory) : error;
  });
  // They wait for the close, since a server may allow only one handle.
  const subdirectories: string[] = [];
  try {
    for await (const batch of batchesOf(client, handle)) {
      // The entries that need another look get it together.
      const examined = batch.map((entry) => pipelined(examine(client, directory, entry, options)));
      for (const pending of examined) {
        const found = await pending;
        if (typeof found === 'string') subdirectories.push(found);
        else if (found) yield found;
      }
    }
  } finally {
    await client.cleanUp(() => client.close(handle));
  }
  for (const path of subdirectories) yield* listSubdirectory(client, path, options);
}

async function* listSubdirectory(
  client: SftpClient,
  path: string,
  options: ListOptions,
): AsyncGenerator<Found> {
  try {
    yield* listDirectory(client, path, options);
  } catch (error) {
    if (!hasCode(error, 'not-found')) yield problemWith(path, error);
  }
}

async function* batchesOf(client: SftpClient, handle: Handle): AsyncGenerator<FileEntryWithStats[]> {
  const depth = client.session.isSequential ? BATCHES_IN_FLIGHT : 1;
  const requests: Promise<FileEntryWithStats[] | undefined>[] = [];
  for (;;) {
    while (requests.length < depth) requests.push(client.readDirectory(handle));
    const batch = await requests.shift();
    if (!batch) return;
    for (let at = 0; at < batch.length; at += NAMES_PER_TURN) {
      if (at > 0) await nextTurn();
      yield batch.slice(at, at + NAMES_PER_TURN);
    }
  }
}

/** Resolves to what to report, to the path of a directory to enter, or to nothing. */
async function examine(
  client: SftpClient,
  directory: string,
  { filename, longname, attrs }: FileEntryWithStats,
  { accept, descend }: ListOptions,
): Promise<Found | string | undefined> {
  if (['', '.', '..'].includes(filename)) return undefined;
  const path = joinPath(directory, filename);
  const isDirectory = attrs.isDirectory() || (!attrs.isFile() && longname.startsWith('d'));
  if (!(isDirectory ? descend?.(path) : (accept?.(path) ?? true))) return undefined;
  try {
    if (filename.includes('/'))
      throw new GatewayError('bad-name', `the name ${JSON.stringify(filename)} has a slash`);
    client.root.resolve(path);
    if (filename.includes('\uFFFD') && !(await client.stat(path, 'lstat'))) throw undecodableName(path);
    if (isDirectory) return path;
    // A server with wrong sizes may list one and stat another. Later checks use stat, so the version must too.
    const isUsable = client.root.trustsSize && attrs.isFile() && Number.isFinite(attrs.size + attrs.mtime);
    return isUsable ? client.root.fileInfo(path, attrs.size, attrs.mtime) : await client.statFile(path);
  } catch (error) {
    return problemWith(path, error);
  }
}

/** What concerns one name does not end the listing. Anything else does. */
function problemWith(path: string, error: unknown): ListingProblem {
  if (statusOf(error) === undefined && !hasCode(error, 'bad-name')) throw error;
  return { path, error: GatewayError.from(error) };
}
