import type { Random } from './random';

/** When every schedule begins. */
export const EPOCH_MS = Date.UTC(2030, 0, 1);

/** One running copy of the gateway. Its timers and replies wait while it is frozen, and never come once it is dead. */
export interface Process {
  name: string;
  /** How far its clock is ahead. */
  skewMs: number;
  frozenUntilMs: number;
  isDead: boolean;
}

export interface Task {
  atMs: number;
  order: number;
  owner: Process | undefined;
  /** Undefined once it is called off. The clock stands still until a promise that it returns has settled. */
  run: (() => unknown) | undefined;
}

const isBefore = (a: Task, b: Task) => a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);

/** Resolves once every promise that can settle has done so. */
const microtasks = () => new Promise((resolve) => process.nextTick(resolve));

/** The virtual clock. It runs one task at a time, with all that follows from it, and then jumps to the next. */
export class Scheduler {
  /** Whose code is running. Undefined for the world's own. */
  current: Process | undefined;
  steps = 0;
  private readonly heap: Task[] = [];
  private order = 0;

  constructor(
    readonly random: Random,
    public nowMs = EPOCH_MS,
  ) {}

  after(delayMs: number, owner: Process | undefined, run: () => unknown): Task {
    const task = { atMs: this.nowMs + delayMs, order: this.order++, owner, run };
    this.push(task);
    return task;
  }

  /** Resolves to false if `untilMs` comes first, or nothing is left to run. */
  async runUntil(isOver: () => boolean, untilMs = Infinity): Promise<boolean> {
    await microtasks();
    while (!isOver()) {
      if (this.heap.length === 0 || this.heap[0].atMs > untilMs) {
        if (untilMs < Infinity) this.nowMs = untilMs;
        return false;
      }
      const task = this.pop();
      const { owner, run } = task;
      if (!run || owner?.isDead) continue;
      if (owner && owner.frozenUntilMs > task.atMs) {
        task.atMs = owner.frozenUntilMs;
        this.push(task);
        continue;
      }
      this.nowMs = task.atMs;
      this.current = owner;
      this.steps++;
      const result = run();
      if (owner) await microtasks();
      else if (result instanceof Promise) await result;
      this.current = undefined;
    }
    return true;
  }

  private push(task: Task) {
    const { heap } = this;
    let at = heap.length;
    for (; at > 0 && isBefore(task, heap[(at - 1) >> 1]); at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1];
    heap[at] = task;
  }

  private pop(): Task {
    const { heap } = this;
    const [first] = heap;
    const last = heap.pop();
    if (heap.length === 0) return first;
    let at = 0;
    for (let child = 1; child < heap.length; at = child, child = 2 * at + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[at] = heap[child];
    }
    heap[at] = last;
    return first;
  }
}
