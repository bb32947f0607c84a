import { GatewayError, hasCode } from '../../common/gateway-error';
import type { FileInfo } from '../../filesystem/filesystem';
import type { Claim, ClaimSlot } from './claim';

/** Others may change an object's metadata too, which fails a swap without taking the claim away. */
export const MAX_SWAP_ATTEMPTS = 4;

/** One sender's claim on a file, for one envelope, renewed for as long as it is held. */
export class HeldClaim {
  private readonly lost = new AbortController();
  private lastUpdate: Promise<unknown> = Promise.resolve();
  private renewals: NodeJS.Timeout | undefined;
  private expiresMs = 0;
  private previous: Claim | undefined;

  constructor(
    private readonly slot: ClaimSlot,
    private readonly file: FileInfo,
    readonly envelopeId: string,
    private readonly leaseMs: number,
    private readonly marks: Partial<Pick<Claim, 'status' | 'holder' | 'path'>> = {},
  ) {}

  /** Aborts when a renewal finds the claim taken over, or the file gone or replaced. */
  get signal(): AbortSignal {
    return this.lost.signal;
  }

  /** For how long no rival can find it expired. */
  get leftMs(): number {
    return this.isOurs() ? this.expiresMs - Date.now() : 0;
  }

  /** Aborts `signal`, for a caller who gives the send up. The claim stays until it is released. */
  abort(reason: unknown): void {
    this.lost.abort(reason);
  }

  /** Replaces the slot's claim. Resolves to false, with the slot read anew, if another change came first. */
  async take(): Promise<boolean> {
    this.previous = this.slot.claim;
    const claim = this.claim(Date.now() + this.leaseMs);
    if (!(await this.slot.swap(claim))) {
      await this.slot.reload();
      // A call that was repeated after a lost reply fails on its own first success.
      if (!this.isOurs()) return false;
    }
    this.expiresMs = claim.expiresMs;
    this.renewals = setInterval(() => {
      this.renew().catch((error: unknown) => {
        if (hasCode(error, 'busy', 'changed', 'not-found')) this.lost.abort(error);
      });
    }, this.leaseMs / 3);
    return true;
  }

  /** Fails unless the claim is good for a while yet. The wall clock shows a freeze that timers missed. */
  async confirm(mustLook = false): Promise<void> {
    if (mustLook || this.expiresMs - Date.now() < this.leaseMs / 2) await this.renew();
  }

  /**
   * Lets the next sender start at once. An envelope that the bus may have accepted stays on record. So does, where
   * nothing else is, one that was cut short: any instance then lets the other files go first.
   */
  async release(mayBeAccepted: boolean, wasCutShort = false): Promise<void> {
    await this.stop();
    const staysOnRecord = mayBeAccepted || (wasCutShort && !this.previous);
    await this.update(() => (staysOnRecord ? this.claim(0) : this.previous));
  }

  /** Like `release`, but only a poll will take the file again. */
  async leaveToPoller(mayBeAccepted: boolean): Promise<void> {
    await this.stop();
    const claim = (mayBeAccepted ? undefined : this.previous) ?? this.claim(0);
    await this.update(() => ({ ...claim, tooSlow: true }));
  }

  /** Ends the renewals, and leaves the claim as it is. */
  async stop(): Promise<void> {
    clearInterval(this.renewals);
    await this.lastUpdate;
  }

  /** By the slot as last read. A rival who has heard of the delivery records it under the same envelope. */
  isOurs(): boolean {
    const [stored, ours] = [this.slot.claim, this.claim(0)];
    return (['envelopeId', 'status', 'holder'] as const).every((key) => stored?.[key] === ours[key]);
  }

  private async renew(): Promise<void> {
    await this.update(() => this.claim(Date.now() + this.leaseMs));
    this.expiresMs = this.slot.claim?.expiresMs ?? 0;
  }

  private update(next: () => Claim | undefined): Promise<void> {
    const update = this.lastUpdate.then(() =>
      swapUntilStored(this.slot, () => {
        if (!this.isOurs()) throw new GatewayError('busy', `another sender has taken over ${this.file.path}`);
        return next();
      }),
    );
    this.lastUpdate = update.catch(() => undefined);
    return update;
  }

  private claim(expiresMs: number): Claim {
    const { file, envelopeId, marks } = this;
    return { version: file.version, envelopeId, status: 'sending', expiresMs, ...marks };
  }
}

/** `next` is asked before each attempt, when the slot is as last read. It gives false, or throws, to give up. */
export async function swapUntilStored(slot: ClaimSlot, next: () => Claim | undefined | false): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    const claim = next();
    if (claim === false || (await slot.swap(claim))) return;
    if (attempt === MAX_SWAP_ATTEMPTS) throw new GatewayError('unavailable', 'the claim keeps changing');
    await slot.reload();
  }
}
