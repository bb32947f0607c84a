import { setImmediate as nextTurn } from 'node:timers/promises';

/** Room for an envelope with the most events, and a position for each. */
export const MAX_BODY_MESSAGES = 30_000;
export const MAX_BODY_FIELDS = 300_000;
/** An inline item is parsed in one go. */
export const MAX_INLINE_VALUES = 1_000_000;
const BYTES_PER_TURN = 512 * 1024;
/** What a step costs, however few bytes it has. */
const STEP_BYTES = 64;

/** A body that has too many pieces, however sound it is. */
export class TooManyPieces extends Error {}

/** Counts what a body has besides its items, since each such piece costs far more than its bytes. */
export class Tally {
  private messages = 0;
  private fields = 0;

  addMessage(): void {
    if (++this.messages <= MAX_BODY_MESSAGES) return;
    throw new TooManyPieces(`the body has more than ${MAX_BODY_MESSAGES} inputs, events and positions`);
  }

  addField(): void {
    if (++this.fields <= MAX_BODY_FIELDS) return;
    throw new TooManyPieces(`the body has more than ${MAX_BODY_FIELDS} fields besides its items`);
  }
}

/** Work that yields how many bytes it has dealt with since it last yielded. */
export type Steps<Result> = Generator<number, Result, void>;

let lastTurn = Promise.resolve();

/** Lets timers and other requests run between the steps. Large bodies never share a turn, and a small one needs none. */
export async function inTurns<Result>(steps: Steps<Result>): Promise<Result> {
  for (let bytes = 0; ;) {
    const step = steps.next();
    if (step.done) return step.value;
    bytes += step.value + STEP_BYTES;
    if (bytes < BYTES_PER_TURN) continue;
    bytes = 0;
    await (lastTurn = lastTurn.then(() => nextTurn()));
  }
}
