import type { BigIntStats } from 'node:fs';
import { link, lstat, rename, unlink } from 'node:fs/promises';
import { GatewayError, hasCode } from '../../common/gateway-error';
import { Semaphore } from '../../common/semaphore';
import type { FileInfo } from '../filesystem';
import { temporaryPath } from '../support/temporary-files';
import { requireVersion } from '../support/verified-read';
import { hasErrno, ignoring, mapErrors } from './errors';
import { statIfPresent, toFileInfo } from './file-info';

/** FAT, SMB and bucket mounts have no hard links, and Linux forbids one to another user's file. */
const NO_LINK_ERRNOS = ['EPERM', 'ENOTSUP', 'ENOSYS', 'EMLINK'];

const unlinkedRenames = new Semaphore(1);

/**
 * Gives the file at `from` the name `to`, unless that is taken. A hard link does so atomically, and leaves the
 * old name for the caller to remove. Without links, only this process's own calls are kept from racing.
 */
export async function takeName(from: string, to: string): Promise<'linked' | 'renamed'> {
  try {
    await link(from, to);
    return 'linked';
  } catch (error) {
    if (hasErrno(error, 'EEXIST')) {
      await requireVacant(to);
      throw new GatewayError('exists', `${to} existed a moment ago`);
    }
    if (!hasErrno(error, ...NO_LINK_ERRNOS)) throw error;
  }
  return unlinkedRenames.run(async () => {
    await requireVacant(to);
    await rename(from, to);
    return 'renamed' as const;
  });
}

/** `exists` promises the caller a file, which it may go on to compare with its own. */
export async function requireVacant(path: string): Promise<void> {
  const found = await lstat(path).catch(ignoring('ENOENT'));
  if (!found) return;
  if (found.isFile() || (await statIfPresent(path))?.isFile())
    throw new GatewayError('exists', `${path} already exists`);
  throw new GatewayError('bad-name', `${path} already exists, and is not a regular file`);
}

/** How many hard links the file has, or 0 if nothing is there. */
export function countNames(fullPath: string): Promise<number> {
  return mapErrors(`looking up ${fullPath}`, async () => Number((await statIfPresent(fullPath))?.nlink ?? 0));
}

/** Resolves to the file's status if it is still that version. */
export async function statVersion(fullPath: string, file: FileInfo): Promise<BigIntStats> {
  const stats = await statIfPresent(fullPath);
  requireVersion(file, toFileInfo(file.path, stats));
  return stats as BigIntStats;
}

/**
 * `unlink` takes whatever has the name by then, which may be a version that arrived after the check.
 * So the file is first moved aside, where nobody replaces it, and is put back if it is not the one.
 */
export async function removeVersion(fullPath: string, file: FileInfo): Promise<void> {
  const expected = await statVersion(fullPath, file);
  const aside = temporaryPath(fullPath);
  try {
    await rename(fullPath, aside);
  } catch (error) {
    // No room for another name, or a mount that can remove but not rename.
    if (hasErrno(error, 'ENOENT')) throw error;
    await statVersion(fullPath, file);
    return unlink(fullPath);
  }
  try {
    const taken = await statIfPresent(aside);
    // Not the inode, which some mounts derive from the name.
    if (taken && (taken.size !== expected.size || taken.mtimeNs !== expected.mtimeNs)) {
      throw new GatewayError('changed', `${file.path} has changed`);
    }
    await unlink(aside).catch(ignoring('ENOENT'));
  } catch (error) {
    await putBack(aside, fullPath);
    throw error;
  }
}

async function putBack(aside: string, fullPath: string): Promise<void> {
  try {
    if ((await takeName(aside, fullPath)) === 'renamed') return;
  } catch (error) {
    // A still newer version has the name, and would have replaced this one anyway.
    if (!hasCode(error, 'exists')) {
      throw new GatewayError('unavailable', `${fullPath} was left as ${aside}: rename it back`, {
        cause: error,
      });
    }
  }
  await unlink(aside);
}
