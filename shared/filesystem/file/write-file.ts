import { constants } from 'node:fs';
import { type FileHandle, open, rename, unlink } from 'node:fs/promises';
import { GatewayError, messageOf } from '../../common/gateway-error';
import type { WriteOptions } from '../filesystem';
import { type FileMode, modeNotSet } from '../support/file-mode';
import { parentOf } from '../support/paths';
import { linkInPlace } from '../support/waiting-write';
import { writeWhole } from '../support/write-whole';
import { syncDirectory } from './directories';
import { hasErrno, mapErrors } from './errors';
import { requireVacant, takeName } from './names';
import { writeChunks } from './write-chunks';

const { O_CREAT, O_EXCL, O_NOFOLLOW, O_NONBLOCK, O_TRUNC, O_WRONLY } = constants;

/** Writes into a directory that exists. `mode` is narrowed by the umask, and `fileMode` is not. */
export async function writeFile(
  fullPath: string,
  content: AsyncIterable<Uint8Array>,
  options: WriteOptions & { fileMode?: FileMode },
  mode = options.fileMode?.bits ?? 0o666,
): Promise<void> {
  const doing = `writing ${fullPath}`;

  const upload = async (
    target: string,
    chunks: AsyncIterable<Uint8Array>,
    opened: () => void,
  ): Promise<void> => {
    const handle = await create(target, target === fullPath && options.replace === true, mode);
    try {
      opened();
      if (options.fileMode) await setMode(handle, options.fileMode, fullPath);
      await writeChunks(handle, chunks);
    } catch (error) {
      await handle.close().catch(() => undefined);
      throw error;
    }
    // NFS and FUSE may report a failed write only here.
    await handle.close();
  };

  await writeWhole(fullPath, content, options, {
    upload: (target, chunks, opened) => mapErrors(doing, () => upload(target, chunks, opened)),
    publish: (temporary) =>
      publish(temporary, fullPath, options.replace === true, options.beforePublish !== undefined),
    discard: unlink,
  });
  await mapErrors(doing, () => syncDirectory(parentOf(fullPath)));
}

/** For a temporary file that has a ticket. Both paths are full. */
export async function publishWaiting(temporary: string, fullPath: string, replace: boolean): Promise<void> {
  await publish(temporary, fullPath, replace, true);
  await mapErrors(`writing ${fullPath}`, () => syncDirectory(parentOf(fullPath)));
}

function publish(temporary: string, fullPath: string, replace: boolean, hasTicket: boolean): Promise<void> {
  // The file is delivered once it is linked, so a second name that will not go is left to the sweep.
  const link = async (from: string): Promise<void> => {
    if ((await takeName(from, fullPath)) === 'linked') await unlink(from).catch(() => undefined);
  };
  return mapErrors(`writing ${fullPath}`, () => {
    if (replace) return rename(temporary, fullPath);
    return hasTicket ? linkInPlace(temporary, rename, link) : link(temporary);
  });
}

/** Some mounts accept a change of mode and ignore it. */
async function setMode(handle: FileHandle, mode: FileMode, path: string): Promise<void> {
  const reason = await handle.chmod(mode.bits).then(() => 'the volume ignores it', messageOf);
  if (((await handle.stat()).mode & 0o777) !== mode.bits) throw modeNotSet(mode, path, reason);
}

/** Never opens through a symbolic link, and never waits on a FIFO. */
async function create(path: string, mayExist: boolean, mode: number): Promise<FileHandle> {
  const flags = O_WRONLY | O_CREAT | (mayExist ? O_TRUNC | O_NOFOLLOW | O_NONBLOCK : O_EXCL);
  const handle = await open(path, flags, mode).catch(async (error: unknown) => {
    if (hasErrno(error, 'EEXIST')) await requireVacant(path);
    if (hasErrno(error, 'ELOOP')) throw new GatewayError('bad-name', `${path} is a symbolic link`);
    if (!hasErrno(error, 'ENOENT')) throw error;
    throw new GatewayError('unavailable', `${parentOf(path)} has just been removed`, { cause: error });
  });
  try {
    if (!mayExist || (await handle.stat()).isFile()) return handle;
    throw new GatewayError('bad-name', `${path} already exists, and is not a regular file`);
  } catch (error) {
    await handle.close();
    throw error;
  }
}
