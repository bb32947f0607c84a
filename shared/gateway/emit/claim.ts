import * as v from 'valibot';
import { GatewayError } from '../../common/gateway-error';
import { UUID_PATTERN } from '../../common/uuid';
import type { FileInfo } from '../../filesystem/filesystem';

/**
 * Stored in object metadata and in receipts. Every later release must still read these formats. Only an
 * `unconfirmed` claim has format 2, so that a release which would delete its file leaves it alone.
 */
const formatFor = (status: unknown): number => (status === 'unconfirmed' ? 2 : 1);

const ClaimSchema = v.object({
  /** The file's version, which in a bucket is its generation. A claim copied along with an object is void. */
  version: v.string(),
  envelopeId: v.pipe(v.string(), v.regex(UUID_PATTERN)),
  /** `unconfirmed`: the bus has the file, and the post-action waits for its delivery. */
  status: v.picklist(['sending', 'unconfirmed', 'accepted']),
  /** Since the epoch. Past it, the sender counts as dead. Once `accepted`, that is whoever runs the post-action. */
  expiresMs: v.number(),
  /** Once `accepted`: tells apart the instances that try to run the post-action. */
  holder: v.optional(v.string()),
  /** For a receipt whose file is no longer listed. A poll that finds a newer version there removes a sender's claim. */
  path: v.optional(v.string()),
  /** While unconfirmed: when the send began, and what has been logged about it. */
  sentMs: v.optional(v.number()),
  reported: v.optional(v.picklist(['delivery-overdue', 'delivery-failed'])),
  /** On a released claim: the file does not fit an event function's time, so only a poll takes it. */
  tooSlow: v.optional(v.boolean()),
});

export type Claim = v.InferOutput<typeof ClaimSchema>;

/** Where the claim on one version of one file is kept. */
export interface ClaimSlot {
  /** As last read or written. */
  readonly claim: Claim | undefined;
  /** Fails with `not-found` or `changed` if the file itself turns out to be gone or replaced. */
  reload(): Promise<void>;
  /** Stores a claim, or none. Resolves to false if the slot is no longer as last read. */
  swap(next: Claim | undefined): Promise<boolean>;
  /** Drops what is kept apart from the file, once the file has left. */
  forget(): Promise<void>;
}

export function encodeClaim(claim: Claim): string {
  return JSON.stringify({ format: formatFor(claim.status), ...claim });
}

/** Whether its sender counts as still at work. */
export function isLive(claim: Claim | undefined): boolean {
  return claim !== undefined && claim.expiresMs > Date.now();
}

/** Undefined for text that is no claim, or none on this version of the file. */
export function decodeClaim(text: string | undefined, file?: FileInfo): Claim | undefined {
  const stored = v.safeParse(v.pipe(v.string(), v.parseJson(), v.looseObject({ format: v.number() })), text);
  if (!stored.success || (file && stored.output.version !== file.version)) return undefined;
  if (stored.output.format > formatFor(stored.output.status)) {
    throw new GatewayError('busy', `a newer release of the gateway has claimed ${file?.path ?? 'a file'}`);
  }
  const claim = v.safeParse(ClaimSchema, stored.output);
  return claim.success ? claim.output : undefined;
}
