import { hasCode } from '../../common/gateway-error';
import type { CallOptions, Filesystem } from '../filesystem';

/** Fails with `not-found` if the directory is missing. A drop box, which takes files but shows none, passes. */
export async function requireDirectory(
  filesystem: Filesystem,
  path: string,
  signal?: AbortSignal,
): Promise<void> {
  const listing = filesystem.list(path, { accept: () => false, signal })[Symbol.asyncIterator]();
  try {
    await listing.next();
  } catch (error) {
    if (!hasCode(error, 'refused')) throw error;
  } finally {
    await listing.return?.();
  }
}

/** Resolves to whether it was this call that removed the file. */
export async function removeIfThere(
  filesystem: Filesystem,
  path: string,
  options?: CallOptions,
): Promise<boolean> {
  try {
    const file = await filesystem.stat(path, options);
    if (file) await filesystem.remove(file, options);
    return file !== undefined;
  } catch (error) {
    if (hasCode(error, 'not-found')) return false;
    throw error;
  }
}
