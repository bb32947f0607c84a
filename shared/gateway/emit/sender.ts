import { GatewayError } from '../../common/gateway-error';
import type { EmitterConfig } from '../../config/config';
import type { FileInfo } from '../../filesystem/filesystem';
import { about, type Call } from '../call';
import type { LazyFilesystem } from '../lazy-filesystem';
import type { Claim } from './claim';
import type { ClaimBook } from './claim-book';
import { originOf } from './file-event';
import type { Lease } from './lease';
import type { Pace } from './pace';
import type { SourceFiles } from './source-files';

export interface SendOptions {
  /** The listing of the state shows the file as unconfirmed. */
  isUnconfirmed?: boolean;
  /** Asked when only the wait for the delivery is left, which needs no place among the transfers. False skips it. */
  mayWait?: () => boolean;
  /** Called when only the post-action is left. */
  onAccepted?: () => void;
  /** Given when it is an upload's event that sends the file. */
  pace?: Pace;
}

export interface SendOutcome {
  /**
   * `sent`: the bus accepted it now. `already-sent`: it had before. `skipped`: it is empty, gone or replaced.
   * `waiting`: it is not ready. `failed`: it can never be sent.
   */
  status: 'sent' | 'already-sent' | 'skipped' | 'waiting' | 'failed';
  bytes?: number;
  envelopeId?: string;
  /** Why it failed, or, for a file that the bus has, why the post-action did. */
  error?: GatewayError;
  /** The bus has the file, which stays until it is delivered. */
  isUnconfirmed?: boolean;
  /** The `post-action` or `on-failure` has taken the file from its place. */
  hasLeft?: boolean;
  /** What the server says of the file, which only a listing can bear out. A skip is then not reported yet. */
  missing?: 'gone' | 'changed';
}

/** What a poll hands a source's files to. */
export interface Sender {
  readonly config: EmitterConfig;
  readonly source: LazyFilesystem;
  readonly files: SourceFiles;
  readonly claims: ClaimBook;
  /** Reports what becomes of the file. Throws only temporary errors, and then the file is still to be sent, as far as we know. */
  send(file: FileInfo, call: Call, options?: SendOptions): Promise<SendOutcome>;
  /** For an expired claim whose file has left. Reports how the file ended, or resolves to false if that is still open. */
  hasEnded(claim: Claim, origin: string, call: Call): Promise<boolean>;
}

/** One version of one file in a sender's hands. */
export interface Shipment {
  file: FileInfo;
  origin: string;
  lease: Lease;
  call: Call;
}

export function aboutFile(call: Call, { name, source }: EmitterConfig, file: FileInfo): Call {
  return about(call, { actor: name, file: file.path, origin: originOf(source, file) });
}

export function reportLoss(cause: GatewayError, advice: string, { report }: Call): SendOutcome {
  const error = new GatewayError(
    'lost',
    `the file has left the source, and was not sent: ${cause.message}. ${advice}`,
    { cause },
  );
  report({ event: 'file-lost', error });
  return { status: 'failed', error };
}
