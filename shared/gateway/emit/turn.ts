import { randomUUID } from 'node:crypto';
import { MAX_TIMER_MS } from '../../common/deadline';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { FileInfo } from '../../filesystem/filesystem';
import { isLive, type Claim, type ClaimSlot } from './claim';
import type { ClaimBook } from './claim-book';
import { HeldClaim, MAX_SWAP_ATTEMPTS } from './held-claim';

/** A file that the bus, or a mailbox's `state`, has taken. */
interface Taken {
  slot: ClaimSlot;
  file: FileInfo;
  origin: string;
  envelopeId: string;
  /** Only the instance that sent the file has it. */
  held?: HeldClaim;
}

/**
 * One instance's right to run a file's post-action. Without a conditional delete, the slower of two post-actions could
 * hit a new file of the same name. So nobody takes it before a rival's claim expires.
 */
export class Turn {
  private own: HeldClaim | undefined;

  constructor(
    private readonly claims: ClaimBook,
    private readonly taken: Taken,
  ) {}

  /** Resolves to false if the post-action is a rival's, and otherwise the turn lasts until `stop`. */
  async begin(mustRecord: boolean): Promise<boolean> {
    await this.taken.held?.confirm().catch(() => undefined);
    if (this.leftMs <= 0) return this.take();
    // If `state` fails, the sender's claim serves for as long as it lasts. A file that stayed would be sent again.
    return !mustRecord || this.take().catch(() => true);
  }

  /** Like `begin`, but always records the acceptance first, and fails if it cannot. */
  async take(): Promise<boolean> {
    const { slot, file, envelopeId, held } = this.taken;
    await this.stop();
    const marks = { status: 'accepted', holder: randomUUID() } as const;
    const own = new HeldClaim(slot, file, envelopeId, this.claims.config.leaseMs, marks);
    for (let attempt = 1; attempt <= MAX_SWAP_ATTEMPTS; attempt++) {
      if (this.rival) return this.recordAccepted().then(() => false);
      if (await own.take()) {
        this.own = own;
        return true;
      }
      // A rival has run the post-action, and removed the receipt.
      if (!slot.claim && !held) return false;
    }
    throw new GatewayError('unavailable', 'the claim keeps changing');
  }

  /** Gives `step` a signal that aborts when the claim expires unrenewed, since a rival may then begin. */
  async within<T>(step: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const lapse = new AbortController();
    let timer: NodeJS.Timeout | undefined;
    const watch = (): void => {
      const { leftMs } = this;
      if (leftMs > 0) timer = setTimeout(watch, Math.min(leftMs, MAX_TIMER_MS));
      else lapse.abort(new GatewayError('busy', `the claim on ${this.taken.file.path} could not be renewed`));
    };
    watch();
    return step(lapse.signal).finally(() => clearTimeout(timer));
  }

  /** For a file that stays in its source for now. It ends the turn, unless the server may still run the command that failed. */
  async recordAccepted(failure?: unknown): Promise<void> {
    const mayStillRun = hasCode(failure, 'timeout', 'unavailable');
    const { slot, file, origin, envelopeId } = this.taken;
    await this.stop();
    const expiresMs = mayStillRun ? Date.now() + this.leftMs : 0;
    // A turn that cannot be released expires.
    if (!mayStillRun) await this.own?.release(true).catch(() => undefined);
    await this.claims.record(slot, origin, () => ({
      version: file.version,
      envelopeId,
      status: 'accepted',
      expiresMs: this.rival?.expiresMs ?? expiresMs,
    }));
    await this.claims.indexAsSent(slot, origin);
  }

  /** Ends the renewals, and leaves the claim as it is. */
  async stop(): Promise<void> {
    await (this.own ?? this.taken.held)?.stop();
  }

  private get leftMs(): number {
    return (this.own ?? this.taken.held)?.leftMs ?? 0;
  }

  private get rival(): Claim | undefined {
    const { slot, held } = this.taken;
    return isLive(slot.claim) && !held?.isOurs() ? slot.claim : undefined;
  }
}
