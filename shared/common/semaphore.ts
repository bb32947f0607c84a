import { GatewayError } from './gateway-error';

interface Waiter {
  weight: number;
  wake(): void;
}

/** Lets tasks run at once while their weights add up to `size` or less, and the others in order of arrival. */
export class Semaphore {
  private readonly waiters = new Set<Waiter>();
  private free: number;

  constructor(private readonly size: number) {
    this.free = size;
  }

  get waiting(): number {
    return this.waiters.size;
  }

  /**
   * Resolves to the function that gives the place back. Aborting `signal` gives up the wait. A task that is heavier
   * than `size` runs alone.
   */
  async acquire(signal?: AbortSignal, weight = 1): Promise<() => void> {
    if (signal?.aborted) throw GatewayError.from(signal.reason);
    let taken = Math.min(weight, this.size);
    if (this.waiters.size === 0 && this.free >= taken) this.free -= taken;
    else await this.nextTurn(taken, signal);
    return () => {
      this.free += taken;
      taken = 0;
      this.admit();
    };
  }

  async run<T>(task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const release = await this.acquire(signal);
    try {
      return await task();
    } finally {
      release();
    }
  }

  private admit(): void {
    for (const waiter of this.waiters) {
      if (waiter.weight > this.free) return;
      this.free -= waiter.weight;
      this.waiters.delete(waiter);
      waiter.wake();
    }
  }

  private nextTurn(weight: number, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const wake = (): void => {
        signal?.removeEventListener('abort', giveUp);
        resolve();
      };
      const waiter = { weight, wake };
      const giveUp = (): void => {
        this.waiters.delete(waiter);
        reject(GatewayError.from(signal?.reason));
        this.admit();
      };
      this.waiters.add(waiter);
      signal?.addEventListener('abort', giveUp, { once: true });
    });
  }
}
