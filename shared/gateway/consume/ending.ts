import { hasCode } from '../../common/gateway-error';
import type { Cancellation, Filesystem, WriteEnding } from '../../filesystem/filesystem';
import { joinPath, parentOf } from '../../filesystem/support/paths';
import { ABANDONED_AFTER_MS } from '../../filesystem/support/temporary-files';
import type { Intent } from './intent';

// Ends a write on the target, whether its writer is dead, frozen or still at work.

/** Past this, a temporary file that is missing may have been swept away, and not renamed. */
const TICKET_LIFE_MS = ABANDONED_AFTER_MS - 3_600_000;

/** Undefined for an upload session, and for a write under the real name. */
export function temporaryFileOf(target: Filesystem, { path, ticket }: Intent): string | undefined {
  return ticket === undefined || target.features.wholeUploads ? undefined : joinPath(parentOf(path), ticket);
}

/** A write that cannot have its name is cancelled. */
export async function finishWrite(
  target: Filesystem,
  intent: Intent,
  signal?: AbortSignal,
): Promise<WriteEnding> {
  const { path, ticket, replace } = intent;
  try {
    return ticket === undefined
      ? 'unknown'
      : believed(await target.finishWrite(path, ticket, { replace, signal }), target, intent);
  } catch (error) {
    if (!hasCode(error, 'exists', 'refused', 'bad-name')) throw error;
    return cancelWrite(target, intent, signal);
  }
}

export async function cancelWrite(
  target: Filesystem,
  intent: Intent,
  signal?: AbortSignal,
): Promise<Cancellation> {
  const { path, ticket } = intent;
  return ticket === undefined
    ? 'unknown'
    : believed(await target.cancelWrite(path, ticket, { signal }), target, intent);
}

function believed<Ending extends WriteEnding>(
  ending: Ending,
  target: Filesystem,
  { atMs }: Intent,
): Ending | 'unknown' {
  const mayBeSwept = !target.features.wholeUploads && Date.now() - atMs > TICKET_LIFE_MS;
  return ending === 'appeared' && mayBeSwept ? 'unknown' : ending;
}
