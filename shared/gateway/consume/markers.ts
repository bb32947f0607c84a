import { Backoff } from '../../common/backoff';
import { hasCode } from '../../common/gateway-error';
import type { FileInfo, Filesystem, WriteOptions } from '../../filesystem/filesystem';
import { isWithin } from '../../filesystem/support/paths';
import { contentOf } from '../whole-files';
import type { Placed } from './placement';

/** Anything larger under a marker's name is somebody's file. */
const MAX_MARKER_BYTES = 65_536;
const REWRITE_RETRIES = { firstWaitMs: 200, maxRetries: 3 };

/** Writes a file's `done-file`. One that is there is written anew, as a poller ignores a marker older than its file. */
export async function writeMarker(
  filesystem: Filesystem,
  path: string,
  placed: Placed,
  { within = '', ...options }: Omit<WriteOptions, 'replace'>,
  mayOverwrite: boolean,
): Promise<void> {
  // The partner may have collected a file that was there before, and has no use for its marker.
  const file = placed.status === 'written' ? undefined : await filesystem.stat(placed.path, options);
  if (placed.status !== 'written' && !file) return;
  // The template may name a place outside the target.
  const bounds = isWithin(within, path) ? within : undefined;
  const write = (replace: boolean, content: Uint8Array = new Uint8Array()): Promise<unknown> =>
    filesystem.write(path, contentOf(content), {
      ...options,
      within: bounds,
      sizeHint: content.length,
      replace,
    });
  try {
    await write(false);
    return;
  } catch (error) {
    // A drop box will not say whether a name is free.
    if (mayOverwrite && hasCode(error, 'refused')) {
      await write(true);
      return;
    }
    if (!hasCode(error, 'exists')) throw error;
  }
  // Its rewriting fails if another writer does the same at once, on a server that cannot replace a file.
  for (const backoff = new Backoff(REWRITE_RETRIES, options.signal); ;) {
    const marker = await filesystem.stat(path, options);
    if (marker && file && marker.modifiedMs >= file.modifiedMs) return;
    const content = marker ? await smallContent(filesystem, marker) : new Uint8Array();
    try {
      if (content) await write(true, content);
      return;
    } catch (error) {
      if (!hasCode(error, 'busy', 'unavailable')) throw error;
      await backoff.after(error);
    }
  }
}

/** What the marker holds is kept, whatever size the server gives it. */
async function smallContent(filesystem: Filesystem, marker: FileInfo): Promise<Uint8Array | undefined> {
  let content = Buffer.alloc(0);
  try {
    for await (const chunk of filesystem.read({ ...marker, sizeUnknown: true })) {
      content = Buffer.concat([content, chunk]);
      if (content.length > MAX_MARKER_BYTES) return undefined;
    }
  } catch (error) {
    // Another writer has just written it anew.
    if (hasCode(error, 'changed')) return undefined;
    if (!hasCode(error, 'refused', 'not-found')) throw error;
    if (error.code === 'refused' && marker.size > 0) return undefined;
  }
  return content;
}
