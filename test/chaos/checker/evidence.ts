// The checker's whole view of a run. Nothing in this folder imports the gateway, or trusts its checksums.

/** A source, target or store, read directly. Names are relative to it. */
export interface Place {
  names(): string[];
  /** Differs whenever the content may. */
  stamp(name: string): string | undefined;
  read(name: string): Buffer | undefined;
  /** Returns the function that stops it. */
  watch(onChange: (name: string) => void): () => void;
}

export interface Fingerprint {
  size: number;
  sha256: string;
}

export interface Input {
  route: string;
  /** Oldest first. They differ in size. */
  versions: Fingerprint[];
  /** A file that had the name in the target already. It must stay, and the input must be parked. */
  occupant?: Fingerprint;
  /** Its route confirms and writes once, and a collector takes its files. */
  isCollected?: boolean;
  /** Its route has no `state`, so no instance knows what another has sent. */
  isStateless?: boolean;
}

/** A version is put in the source, the source file leaves, or the collector takes a file from the target. */
export type Handover = { atMs?: number } & (
  { kind: 'uploaded' | 'collected'; content: Fingerprint } | { kind: 'removed'; content?: undefined }
);

/** One envelope. A time is absent if the step never came. */
export interface Attempt {
  envelopeId: string;
  /** The number of the process. */
  sender: number;
  name?: string;
  /** Absent if the file is encrypted, or its server's sizes are not trusted. */
  size?: number;
  origin?: string;
  claimedMs?: number;
  /** When the bus answered the fragment before the closing one, which cannot have left earlier. */
  lastGoAheadMs?: number;
  acceptedMs?: number;
  isAcknowledgementDropped?: boolean;
  /** The storage failed a write of its claim after the acceptance. */
  isRecordRefused?: boolean;
  /** A fault has damaged it on its way to the consumer. */
  isDamaged?: boolean;
  /** Of the last "sending" claim that was stored. */
  expiresMs?: number;
  /** When the claim in storage first said "accepted" or "unconfirmed". */
  recordedMs?: number;
  /** When the sender logged the file as sent, if it does so after the post-action. */
  reportedMs?: number;
}

export function emptyEvidence() {
  return {
    /** By name, which is unique across routes. */
    inputs: new Map<string, Input>(),
    attempts: new Map<string, Attempt>(),
    /** By name, in order of time, on the routes with a collector. */
    handovers: new Map<string, Handover[]>(),
    /** The files of which a consumer said that they may have arrived. */
    uncertain: new Set<string>(),
    deaths: [] as { sender: number; atMs: number }[],
    pauses: [] as { sender: number; fromMs: number; toMs: number }[],
    /** The slow calls that read or write a claim, from their start to their answer. */
    waits: [] as { sender: number; object: string; fromMs: number; toMs: number }[],
    /** While the bus or a NATS node was down. */
    outages: [] as { fromMs: number; toMs: number }[],
    /** Whatever else fails the run. */
    problems: [] as string[],
  };
}

export type Evidence = ReturnType<typeof emptyEvidence>;
