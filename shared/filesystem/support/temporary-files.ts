import { randomBytes } from 'node:crypto';
import { Deadline } from '../../common/deadline';
import type { FileInfo, Filesystem, WriteOptions } from '../filesystem';
import { baseName, joinPath, parentOf } from './paths';

/** The 1 is the version of this convention: later releases must still recognise these names. */
const TEMPORARY_NAME = /^\.xbus1-[0-9a-f]{20}\.part$/;

/** Far above the longest life of a function, the stall timeout, and a server's change to summer time. */
export const ABANDONED_AFTER_MS = 24 * 3_600_000;
export const SWEEP_INTERVAL_MS = 3_600_000;
const STEP_TIMEOUT_MS = 2000;
const MAX_FILES_PER_SWEEP = 100;
const MAX_REMEMBERED_DIRECTORIES = 1000;

/** When this process last swept each directory, oldest first. */
const sweptAtMs = new Map<string, number>();

/** A hidden, unique sibling of `path`. It leaves the real name out, which may already be as long as names go. */
export function temporaryPath(path: string): string {
  return joinPath(parentOf(path), `.xbus1-${randomBytes(10).toString('hex')}.part`);
}

export function isTemporaryName(name: string): boolean {
  return TEMPORARY_NAME.test(name);
}

/**
 * Removes the temporary files that dead writers left beside `path`, unless this process has tried lately.
 * Never rejects. `write` awaits it first, before it takes a connection, so that it can also free a full disk.
 *
 * It works through the filesystem's own methods, whose `list` must show hidden files. `root` is the
 * filesystem's `Scheme.identity`.
 */
export async function sweepTemporaryFiles(
  filesystem: Filesystem,
  root: string,
  path: string,
  { signal, within, tempName }: WriteOptions,
): Promise<void> {
  const directory = parentOf(path);
  if (tempName === false || signal?.aborted || !takeTurn(`${root}\0${directory}`)) return;

  const found: FileInfo[] = [];
  await attempt(signal, async (signal) => {
    const accept = (candidate: string): boolean => isTemporaryName(baseName(candidate));
    for await (const entry of filesystem.list(directory, { accept, signal })) {
      if ('version' in entry && found.push(entry) >= MAX_FILES_PER_SWEEP) break;
    }
  });
  if (found.length === 0) return;

  // The server's clock may be far from ours. The time that it gives a new file says what it reads.
  const probePath = temporaryPath(path);
  let probe: FileInfo | undefined;
  await attempt(signal, async (signal) => {
    await filesystem.write(probePath, nothing(), { replace: true, tempName: false, within, signal });
  });
  await attempt(undefined, async (signal) => {
    probe = await filesystem.stat(probePath, { signal });
    if (probe) await filesystem.remove(probe, { signal });
  });

  await attempt(signal, async (signal) => {
    for (const file of found) {
      // A time of 0 stands for a server that does not tell.
      if (!probe || file.modifiedMs <= 0 || !(probe.modifiedMs - file.modifiedMs > ABANDONED_AFTER_MS))
        continue;
      // `remove` checks the version, so a file that was written to since the listing stays.
      await filesystem.remove(file, { signal }).catch(() => undefined);
    }
  });
}

function takeTurn(key: string): boolean {
  if (Math.abs(Date.now() - (sweptAtMs.get(key) ?? -Infinity)) < SWEEP_INTERVAL_MS) return false;
  sweptAtMs.delete(key);
  sweptAtMs.set(key, Date.now());
  const [oldest = key] = sweptAtMs.keys();
  if (sweptAtMs.size > MAX_REMEMBERED_DIRECTORIES) sweptAtMs.delete(oldest);
  return true;
}

async function attempt(
  parent: AbortSignal | undefined,
  step: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const deadline = new Deadline('sweeping temporary files', STEP_TIMEOUT_MS, parent);
  try {
    if (!deadline.signal.aborted) await step(deadline.signal);
  } catch {
    // What is left waits for the next sweep. A fault that matters will fail the write itself.
  } finally {
    deadline.dispose();
  }
}

/** The content of an empty file. */
export async function* nothing(): AsyncGenerator<Uint8Array> {}
