import { sleep } from '../../common/deadline';
import { hasCode } from '../../common/gateway-error';
import type { Cancellation, Filesystem, WriteEnding } from '../../filesystem/filesystem';
import { joinPath, parentOf } from '../../filesystem/support/paths';
import { ABANDONED_AFTER_MS } from '../../filesystem/support/temporary-files';
import type { Intent } from './intent';
import type { TargetPlace } from './target-place';

/** Past this, a temporary file that is missing may have been swept away, and not renamed. */
const TICKET_LIFE_MS = ABANDONED_AFTER_MS - 3_600_000;
/** A write that has only just begun gets this long to end by itself. */
const GRACE_MS = 500;

/** Ends writes on the target, whether their writers are dead, frozen or still at work. One that began elsewhere is `unknown`. */
export class Endings {
  constructor(
    readonly target: Filesystem,
    readonly place: TargetPlace,
    readonly signal?: AbortSignal,
  ) {}

  /** For a write that began here. Undefined for an upload session, and for a write under the real name. */
  temporaryFileOf({ path, ticket }: Intent): string | undefined {
    const hasNone = ticket === undefined || this.target.features.wholeUploads;
    return hasNone ? undefined : joinPath(parentOf(path), ticket);
  }

  /** Resolves to whether it has waited. */
  async giveGrace({ atMs }: Intent): Promise<boolean> {
    const isYoung = Math.abs(Date.now() - atMs) < GRACE_MS;
    if (isYoung) await sleep(GRACE_MS, this.signal);
    return isYoung;
  }

  /** A write that cannot have its name is cancelled. */
  async finish(intent: Intent): Promise<WriteEnding> {
    const { target, signal } = this;
    const { replace } = intent;
    try {
      return await this.end(intent, (path, ticket) => target.finishWrite(path, ticket, { replace, signal }));
    } catch (error) {
      if (!hasCode(error, 'exists', 'refused', 'bad-name')) throw error;
      return this.cancel(intent);
    }
  }

  /** A writer ends its own write even if its call has been given up. */
  cancel(intent: Intent, isOwn = false): Promise<Cancellation> {
    const signal = isOwn ? undefined : this.signal;
    return this.end(intent, (path, ticket) => this.target.cancelWrite(path, ticket, { signal }));
  }

  private async end<Ending extends WriteEnding>(
    intent: Intent,
    act: (path: string, ticket: string) => Promise<Ending>,
  ): Promise<Ending | 'unknown'> {
    const { path, ticket } = (await this.place.bring(intent)) ?? {};
    if (path === undefined || ticket === undefined) return 'unknown';
    const ending = await act(path, ticket);
    // A time in the future comes from a wrong clock, and tells nothing of the write's age.
    const mayBeSwept = Math.abs(Date.now() - intent.atMs) > TICKET_LIFE_MS;
    return ending === 'appeared' && mayBeSwept && !this.target.features.wholeUploads ? 'unknown' : ending;
  }
}
