import type { Attempt, Evidence } from './evidence';

/** How long before an outage an acknowledgement may have been on its way, and how long routes take to heal. */
const OUTAGE_MARGIN_MS = 3000;
/** How long a resumed process may take to get its record in ahead of a rival. */
const WAKING_MS = 3000;
/** Half the campaign's lease, which is the least that a claim has left when its envelope closes. */
const LEAST_LEASE_LEFT_MS = 2000;

export type Cause =
  | 'died'
  | 'froze'
  | 'lost the acknowledgement'
  | 'could not record'
  | 'recorded too slowly'
  | 'waited for the storage'
  | 'had no state';

/** One entry for each time that the bus accepted a version of a file again. Without a cause, it is a fault. */
export function findDuplicates(evidence: Evidence): { name: string; cause?: Cause }[] {
  const byVersion = new Map<string, Attempt[]>();
  for (const attempt of evidence.attempts.values()) {
    // Some headers have no size. The gateway's own `origin` is trusted only where there are versions to tell apart.
    const hasVersions = evidence.inputs.get(attempt.name)?.versions?.length > 1;
    const key = `${attempt.size ?? (hasVersions && attempt.origin)} ${attempt.name}`;
    if (attempt.acceptedMs) byVersion.set(key, [...(byVersion.get(key) ?? []), attempt]);
  }
  return [...byVersion.values()].flatMap((copies) => {
    const inOrder = copies.toSorted((a, b) => startOf(a) - startOf(b));
    return inOrder
      .slice(1)
      .map((next, index) => ({ name: next.name, cause: causeOf(inOrder[index], next, evidence) }));
  });
}

/** The slow calls of an attempt's sender about its claim, which follow one another. */
export const waitsOf = (attempt: Attempt, waits: Evidence['waits']) =>
  waits.filter(
    ({ sender, object }) =>
      sender === attempt.sender &&
      (object.endsWith(attempt.name) || object.endsWith(`/${attempt.origin}.json`)),
  );

const startOf = ({ claimedMs, acceptedMs }: Attempt) => claimedMs ?? acceptedMs;

/** What kept the sender of `first` from recording its acceptance before `next` began. */
function causeOf(
  first: Attempt,
  next: Attempt,
  { deaths, pauses, waits, outages, inputs }: Evidence,
): Cause | undefined {
  if (inputs.get(next.name)?.isStateless && first.sender !== next.sender) return 'had no state';
  const resentMs = startOf(next);
  const settledMs = Math.min(first.recordedMs ?? Infinity, first.reportedMs ?? Infinity);
  if (settledMs < resentMs) return undefined;

  // The window opens when the closing fragment may leave, since nothing can call it back.
  const opensMs = first.lastGoAheadMs ?? startOf(first);
  const isInWindow = (sender, atMs) => sender === first.sender && atMs >= opensMs && atMs <= resentMs;
  if (pauses.some(({ sender, fromMs, toMs }) => isInWindow(sender, fromMs) && toMs + WAKING_MS >= resentMs))
    return 'froze';
  const waitedMs = waitsOf(first, waits)
    .map(({ fromMs, toMs }) => Math.max(0, Math.min(toMs, resentMs) - Math.max(fromMs, opensMs)))
    .reduce((sum, ms) => sum + ms, 0);
  if (waitedMs >= LEAST_LEASE_LEFT_MS && first.expiresMs <= resentMs) return 'waited for the storage';
  if (first.reportedMs !== undefined) return undefined;
  if (deaths.some(({ sender, atMs }) => isInWindow(sender, atMs))) return 'died';
  if (first.isRecordRefused) return 'could not record';
  if (first.recordedMs !== undefined && resentMs - first.acceptedMs >= LEAST_LEASE_LEFT_MS)
    return 'recorded too slowly';
  const metOutage = outages.some(
    ({ fromMs, toMs }) =>
      first.acceptedMs > fromMs - OUTAGE_MARGIN_MS && first.acceptedMs < toMs + OUTAGE_MARGIN_MS,
  );
  return first.isAcknowledgementDropped || metOutage ? 'lost the acknowledgement' : undefined;
}
