import type { DescMethod } from '@bufbuild/protobuf';
import type { Encoding } from './codec';
import { subjectOf } from './subjects';

export const DEFAULT_TIMEOUT_MS = 10_000;

/** Where a service is, and how it is spoken to. */
export interface AddressOptions {
  packageParams?: readonly string[];
  serviceParams?: readonly string[];
  /** `protobuf` unless given. */
  encoding?: Encoding;
}

export interface ClientOptions extends AddressOptions {
  /** Replies come to subjects below this one. No trailing dot; `_INBOX` unless given. */
  inboxPrefix?: string;
  /** The longest wait for a reply, or in a stream for any sign of life. 10 s unless given. */
  timeoutMs?: number;
}

export interface MethodOptions {
  /** The method's subject parameters. */
  params?: readonly string[];
}

export interface CallOptions extends MethodOptions {
  signal?: AbortSignal;
  timeoutMs?: number;
}

export interface UnaryOptions extends CallOptions {
  /** A fixed subject for the reply, in place of an inbox. */
  replySubject?: string;
  /** The request as it is sent, for a caller who has encoded it already. */
  encoded?: Uint8Array;
}

export interface StreamOptions extends CallOptions {
  /**
   * When unread replies pass this size, the stream is cancelled at the server. It still yields the
   * replies that it holds, and then throws `overflow`. No limit unless given.
   */
  highWaterBytes?: number;
  /**
   * For a stream that can be resumed. NATS forwards at most this many messages, keep-alives included, so that it
   * never queues enough to cut us off as a slow consumer. A longer stream throws `overflow`, from half of them on.
   */
  maxMessages?: number;
}

export function subjectFor(
  method: DescMethod,
  { packageParams, serviceParams, params, encoding }: AddressOptions & MethodOptions,
  use?: 'publish' | 'subscribe',
): string {
  return subjectOf(method, { packageParams, serviceParams, methodParams: params }, encoding, use);
}
