import { abortable, Deadline, throwIfAborted } from '../../common/deadline';
import { GatewayError, type ErrorCode } from '../../common/gateway-error';
import { hasHeavyLogIn } from '../../filesystem/support/log-in-turns';

/** Above the default `timeout` of each scheme, whose own message says more. */
const CHECK_TIMEOUT_MS = 45_000;

/** The result of one check. */
export interface Finding {
  /** What was tried: `config`, `bus`, `actor <name>`, or the key of a setting. */
  subject: string;
  status: 'ok' | 'warning' | 'failed' | 'skipped';
  message: string;
  /** A failure has these three. A warning may have a fix. */
  code?: ErrorCode;
  temporary?: boolean;
  fix?: string;
  /** What a server showed in place of a missing `host-pubkey` or `host-cert`. */
  pin?: { value: string; fingerprint: string; yaml: string };
}

export type Verdict = Omit<Finding, 'subject'>;

/** How to fix a failure, by the setting that it names, or else by its code. */
export type Fixes = Partial<Record<ErrorCode, string>> & {
  otherwise: string;
  bySetting?: Record<string, string>;
};

export function failed(reason: unknown, fixes: Fixes): Verdict {
  const { code, temporary, message, setting = '' } = GatewayError.from(reason);
  const fix = fixes.bySetting?.[setting] ?? fixes[code] ?? fixes.otherwise;
  return { status: 'failed', message, code, temporary, fix };
}

/** The deadline counts from the end of the last heavy log-in. That time is our own, and each has a limit on silence. */
export async function withCheckDeadline<T>(
  signal: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const deadline = new Deadline('the check', CHECK_TIMEOUT_MS, signal);
  const watch = setInterval(() => hasHeavyLogIn() && deadline.refresh(), 1000);
  try {
    throwIfAborted(deadline.signal);
    return await abortable(work(deadline.signal), deadline.signal);
  } finally {
    clearInterval(watch);
    deadline.dispose();
  }
}

/** Runs one check under a deadline. It never throws. */
export async function attempt(
  subject: string,
  fixes: Fixes,
  signal: AbortSignal,
  work: (signal: AbortSignal) => Promise<Verdict>,
): Promise<Finding> {
  try {
    return { subject, ...(await withCheckDeadline(signal, work)) };
  } catch (error) {
    return { subject, ...failed(error, fixes) };
  }
}
