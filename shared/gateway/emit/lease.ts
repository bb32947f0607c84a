import { randomUUID } from 'node:crypto';
import { MAX_TIMER_MS } from '../../common/deadline';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { Cell } from '../cell';
import { applyEvent, isHeldBy, type Claim, type HolderEvent } from './claim';

/** One instance's sole right to send, download, delete or rename a file. It is renewed for as long as it is held. */
export class Lease {
  readonly holder = randomUUID();
  /** A command that got no answer may yet be carried out, so the lease is then left to expire. */
  hasCommandPending = false;
  /** Whether this instance has ever had the lease. */
  wasTaken = false;
  private readonly lost = new AbortController();
  private renewals: NodeJS.Timeout | undefined;

  constructor(
    readonly cell: Cell<Claim>,
    private readonly leaseMs: number,
    /** A delete that names no version may land late, on a later claim. Such a storage keeps a claim until its file has left. */
    private readonly mayRemove: boolean,
  ) {}

  /** Aborts when a renewal finds the lease taken over, or the file gone or replaced. */
  get signal(): AbortSignal {
    return this.lost.signal;
  }

  /** For how long no rival can find it expired. One that we have tried to give up may be gone, whatever the answer was. */
  get leftMs(): number {
    const claim = this.cell.value;
    return this.renewals && claim && isHeldBy(claim, this.holder) ? claim.expiresMs - Date.now() : 0;
  }

  /** Resolves to the claim that stands. */
  async record(event: HolderEvent): Promise<Claim | undefined> {
    const { holder, leaseMs } = this;
    const isParting =
      event.type === 'release' || event.type === 'follow' || (event.type === 'accept' && !event.holds);
    if (isParting) this.stop();
    const claim = await applyEvent(this.cell, { ...event, holder, leaseMs });
    if (!isParting && event.type !== 'renew' && claim && isHeldBy(claim, holder)) this.keepRenewing();
    return claim;
  }

  /** Renews the lease once half of it has passed, and fails unless it holds. The wall clock shows a freeze that timers missed. */
  async confirm(mustLook = false): Promise<void> {
    if (mustLook || this.leftMs < this.leaseMs / 2) await this.record({ type: 'renew' });
    if (this.leftMs <= 0) throw new GatewayError('busy', 'the claim on the file expired as it was renewed');
  }

  /** Fails unless the file is still ours to send, under that id. */
  async close(envelopeId: string, mustLook = false): Promise<void> {
    await this.confirm(mustLook);
    await this.record({ type: 'close', envelopeId });
    await this.confirm();
  }

  /** Lets the next sender start at once. A lease that cannot be released expires. */
  async release(leavesTrace: boolean, tooSlow?: boolean): Promise<void> {
    await this.record({ type: 'release', leavesTrace, mayRemove: this.mayRemove, tooSlow }).catch(
      () => undefined,
    );
  }

  /** Looks whether a rival has taken the lease. If the storage cannot say, one that has expired counts as taken. */
  isTakenOver(): Promise<boolean> {
    return this.record({ type: 'renew' }).then(
      () => false,
      (error: unknown) => hasCode(error, 'busy') || this.leftMs <= 0,
    );
  }

  /** Runs a command that changes the source. Its signal aborts when the lease ends, since a rival may then begin. */
  async command<T>(run: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const lapse = new AbortController();
    let timer: NodeJS.Timeout | undefined;
    const watch = (): void => {
      const { leftMs } = this;
      if (leftMs > 0) timer = setTimeout(watch, Math.min(leftMs, MAX_TIMER_MS));
      else lapse.abort(new GatewayError('busy', 'the claim on the file could not be renewed'));
    };
    watch();
    try {
      return await run(lapse.signal);
    } catch (error) {
      this.hasCommandPending = hasCode(error, 'timeout', 'unavailable', 'busy');
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  /** Aborts `signal`, for a caller who gives the send up. */
  abort(reason: unknown): void {
    this.lost.abort(reason);
  }

  /** Ends the renewals. A lease that has not been released then expires. */
  stop(): void {
    clearInterval(this.renewals);
    this.renewals = undefined;
  }

  private keepRenewing(): void {
    this.wasTaken = true;
    this.renewals ??= setInterval(() => {
      this.record({ type: 'renew' }).catch((error: unknown) => {
        if (hasCode(error, 'busy', 'changed', 'not-found')) this.abort(error);
      });
    }, this.leaseMs / 3);
  }
}
