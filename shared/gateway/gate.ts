import { GatewayError } from '../common/gateway-error';

const MiB = 1024 * 1024;
/** A transfer counts with two copies of its file, up to what streaming holds of a larger one, and its bookkeeping. */
const MOST_HELD_BYTES = 4 * MiB;
const OVERHEAD_BYTES = 128 * 1024;
/** Room for 24 large transfers. */
const BUDGET_BYTES = 24 * (MOST_HELD_BYTES + OVERHEAD_BYTES);
/** A request from the bus holds a fragment while it waits. More are refused at once. */
const MAX_WAITING_REQUESTS = 128;

export interface Entry {
  /** Of the file as it is sent or written. Infinity if that is not known. */
  sizeBytes: number;
  signal?: AbortSignal;
  /** For a request that its sender will repeat. After this wait it fails with `busy`. */
  maxWaitMs?: number;
}

/** One actor's way in. It resolves to the function that gives the place back. */
export type Entrance = (entry: Entry) => Promise<() => void>;

interface Actor {
  limit: number;
  underWay: number;
  /** The number of its latest admission. */
  servedAt: number;
  waiters: Set<Waiter>;
}

interface Waiter {
  weight: number;
  wake(): void;
}

/**
 * Says when an actor may start a file, which bounds an instance's memory. The actor with the fewest transfers goes
 * first. Half of the budget is kept for actors that have none, so a few slow partners cannot hold up the others.
 *
 *     const leave = await entrance({ sizeBytes: file.size, signal });
 */
export class Gate {
  private readonly waitingActors = new Set<Actor>();
  private usedBytes = 0;
  private admissions = 0;
  private waitingRequests = 0;

  /** For an actor that runs up to `limit` transfers at once. */
  entrance(limit: number): Entrance {
    const actor: Actor = { limit, underWay: 0, servedAt: 0, waiters: new Set() };
    return async (entry) => {
      if (entry.signal?.aborted) throw refusal(actor, entry);
      const weight = Math.min(2 * entry.sizeBytes, MOST_HELD_BYTES) + OVERHEAD_BYTES;
      if (this.waitingActors.size === 0 && this.fits(actor, weight)) this.enter(actor, weight);
      else await this.turn(actor, weight, entry);
      let hasLeft = false;
      return () => {
        if (hasLeft) return;
        hasLeft = true;
        actor.underWay--;
        this.usedBytes -= weight;
        this.admit();
      };
    };
  }

  private turn(actor: Actor, weight: number, { signal, maxWaitMs }: Entry): Promise<void> {
    return new Promise((resolve, reject) => {
      const requests = maxWaitMs === undefined ? 0 : 1;
      const end = (): void => {
        clearInterval(timer);
        signal?.removeEventListener('abort', giveUp);
        this.waitingRequests -= requests;
        if (actor.waiters.delete(waiter) && actor.waiters.size === 0) this.waitingActors.delete(actor);
      };
      const giveUp = (): void => {
        end();
        reject(refusal(actor, { signal, maxWaitMs }));
        this.admit();
      };
      // An actor that has no place keeps one request in the queue, or those who wait for ever would get them all.
      const giveUpUnlessFirst = (): void => {
        const [first] = actor.waiters;
        if (actor.underWay > 0 || first !== waiter) giveUp();
      };
      const waiter = { weight, wake: () => resolve(end()) };
      const timer = requests ? setInterval(giveUpUnlessFirst, maxWaitMs) : undefined;
      signal?.addEventListener('abort', giveUp);
      this.waitingRequests += requests;
      this.waitingActors.add(actor);
      actor.waiters.add(waiter);
      this.admit();
      if (requests && actor.waiters.has(waiter) && this.waitingRequests > MAX_WAITING_REQUESTS)
        giveUpUnlessFirst();
    });
  }

  /** Whoever is next holds back the rest, so that small files cannot starve a large one. */
  private admit(): void {
    for (;;) {
      let next: Actor | undefined;
      for (const actor of this.waitingActors) {
        if (actor.underWay >= actor.limit) continue;
        if (!next || (actor.underWay - next.underWay || actor.servedAt - next.servedAt) < 0) next = actor;
      }
      const [waiter] = next?.waiters ?? [];
      if (!next || !waiter || !this.fits(next, waiter.weight)) return;
      this.enter(next, waiter.weight);
      waiter.wake();
    }
  }

  private fits({ underWay, limit }: Actor, weight: number): boolean {
    const roomBytes = underWay === 0 ? BUDGET_BYTES : BUDGET_BYTES / 2;
    return underWay < limit && this.usedBytes + weight <= roomBytes;
  }

  private enter(actor: Actor, weight: number): void {
    actor.underWay++;
    actor.servedAt = ++this.admissions;
    this.usedBytes += weight;
  }
}

function refusal({ underWay, limit }: Actor, { signal, maxWaitMs }: Partial<Entry>): GatewayError {
  if (maxWaitMs === undefined) return GatewayError.from(signal?.reason);
  const cause =
    underWay < limit
      ? 'this instance is at its limit of transfers'
      : `${limit} transfers are under way already`;
  return new GatewayError('busy', `${cause}; try again shortly`);
}
