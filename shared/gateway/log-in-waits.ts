import { createHash, scryptSync } from 'node:crypto';
import * as v from 'valibot';
import { abortable } from '../common/deadline';
import { GatewayError, hasCode } from '../common/gateway-error';
import type { Location } from '../config/location';
import { serverOf } from '../config/overlap';
import type { GuardedAttempt, LogInGuard } from '../filesystem/scheme';
import { UntrustedServer } from '../filesystem/support/untrusted-server';

const FIRST_WAIT_MS = 5 * 60_000;
const LONGEST_WAIT_MS = 60 * 60_000;
/** For this long after a good log-in, others need not take turns. */
const PROVEN_MS = 10_000;
/** The options that decide whether a log-in succeeds. */
const CREDENTIAL = /pass|key|cert|servername|proxy|algorithms/;

/** Stored in `state`. Every later release must still read this format. */
const WaitSchema = v.object({
  format: v.literal(1),
  /** A slow hash, so that the record does not give a password away. */
  credentials: v.string(),
  refusals: v.number(),
  untilMs: v.number(),
  message: v.string(),
  /** The URL's setting that `message` names. */
  setting: v.optional(v.string()),
});
type Wait = v.InferOutput<typeof WaitSchema>;

export interface WaitStore {
  read(name: string): Promise<{ text: string } | undefined>;
  write(name: string, content: string): Promise<unknown>;
  remove(name: string): Promise<void>;
}

/** By account and credentials, for the whole process: a bank counts the tries of all actors together. */
const accounts = new Map<string, Account>();

/** After a refused log-in, keeps further ones from the server for a growing time, lest it lock the account. */
export function guardLogIns(location: Location, state?: WaitStore): LogInGuard {
  return (logIn, signal) => accountOf(location).logIn(logIn, location.address.setting, state, signal);
}

/** For when a log-in without the guard has just succeeded. */
export async function endLogInWait(location: Location, state?: WaitStore): Promise<void> {
  if (location.address.user !== undefined) await accountOf(location).endWait(state);
}

function accountOf(location: Location): Account {
  const secrets = Object.entries(location.options).filter(([name]) => CREDENTIAL.test(name));
  const [name, credentials] = [serverOf(location), JSON.stringify([location.address.password, secrets])];
  const account = accounts.get(name + credentials) ?? new Account(name, credentials);
  accounts.set(name + credentials, account);
  return account;
}

/** A message about one actor's setting, for another actor that has the same account and credentials. */
function reworded({ message, setting }: { message: string; setting?: string }, own: string): string {
  return setting === undefined ? message : message.split(setting).join(own);
}

class Account {
  private readonly recordName: string;
  private fingerprint: string | undefined;
  private wait: Wait | undefined;
  /** The state that has `wait` on record, and so also shows when `check` has ended it. */
  private storedIn: WaitStore | undefined;
  private provenAtMs = -Infinity;
  private attempt: { setting: string; ended: Promise<unknown> } | undefined;

  constructor(
    private readonly name: string,
    private readonly credentials: string,
  ) {
    this.recordName = `log-in-${createHash('sha256').update(name).digest('hex').slice(0, 32)}.json`;
  }

  /** The state is used only outside a turn, since it may lie on this same account. */
  async logIn<T>(
    logIn: (guarded: GuardedAttempt) => Promise<T>,
    setting: string,
    state?: WaitStore,
    signal?: AbortSignal,
  ): Promise<T> {
    if (state && !this.isProven()) await abortable(this.load(state), signal);
    const before = this.wait;
    try {
      const connection = await this.inTurn(logIn, setting, signal);
      if (before) this.endWait(state).catch(() => undefined);
      return connection;
    } catch (error) {
      if (state && this.wait && !this.storedIn) await this.store(state, this.wait).catch(() => undefined);
      throw error;
    }
  }

  async endWait(state?: WaitStore): Promise<void> {
    this.wait = this.storedIn = undefined;
    await state?.remove(this.recordName);
  }

  private async inTurn<T>(
    logIn: (guarded: GuardedAttempt) => Promise<T>,
    setting: string,
    signal?: AbortSignal,
  ): Promise<T> {
    while (this.attempt && !this.isProven()) {
      // A server that was silent to the attempt before would only keep this one waiting too.
      const before = this.attempt;
      const failure = await abortable(before.ended, signal);
      if (hasCode(failure, 'timeout'))
        throw new GatewayError(
          'timeout',
          reworded({ message: failure.message, setting: before.setting }, setting),
        );
    }
    this.throwIfWaiting(setting);
    const attempt = logIn((start) => this.judge(start, setting));
    const ended = attempt
      .catch((error: unknown) => (signal?.aborted ? undefined : error))
      .finally(() => (this.attempt = undefined));
    this.attempt = { setting, ended };
    return attempt;
  }

  private throwIfWaiting(setting: string): void {
    if (this.wait && this.wait.untilMs > Date.now()) throw this.refusal(this.wait, setting);
  }

  /** Runs within a turn at the server, so each log-in in its queue knows of the refusals before it. */
  private async judge<T>(start: () => Promise<T>, setting: string): Promise<T> {
    this.throwIfWaiting(setting);
    try {
      const connection = await start();
      this.provenAtMs = Date.now();
      return connection;
    } catch (error) {
      this.provenAtMs = -Infinity;
      if (!hasCode(error, 'unauthenticated') || error instanceof UntrustedServer) throw error;
      const refusals = (this.wait?.refusals ?? 0) + 1;
      const untilMs = Date.now() + Math.min(FIRST_WAIT_MS * 2 ** (refusals - 1), LONGEST_WAIT_MS);
      this.wait = { format: 1, credentials: this.hash(), refusals, untilMs, message: error.message, setting };
      this.storedIn = undefined;
      throw this.refusal(this.wait, setting, error.setting);
    }
  }

  /** A state that is out of reach leaves what this instance knows. */
  private async load(state: WaitStore): Promise<void> {
    const { storedIn, wait } = this;
    const record = await state.read(this.recordName).catch(() => null);
    if (record === null || this.wait !== wait) return;
    const stored = v.safeParse(v.pipe(v.string(), v.parseJson(), WaitSchema), record?.text);
    if (stored.success && stored.output.credentials === this.hash()) {
      if (stored.output.untilMs >= (wait?.untilMs ?? 0)) [this.wait, this.storedIn] = [stored.output, state];
    } else if (!record && storedIn === state) {
      await this.endWait();
    }
  }

  private async store(state: WaitStore, wait: Wait): Promise<void> {
    await state.write(this.recordName, JSON.stringify(wait));
    if (this.wait === wait) this.storedIn = state;
  }

  private refusal(wait: Wait, own: string, setting?: string): GatewayError {
    const [message, { untilMs }] = [reworded(wait, own), wait];
    const next = `So as not to lock the account, the next try is at ${new Date(untilMs).toISOString()}, or once the setting changes. "xbus-filegateway check" tries at once`;
    return new GatewayError('unauthenticated', `${message.replace(/\.$/, '')}. ${next}`, { setting });
  }

  private isProven(): boolean {
    return Math.abs(Date.now() - this.provenAtMs) < PROVEN_MS;
  }

  private hash(): string {
    return (this.fingerprint ??= scryptSync(this.credentials, this.name, 16).toString('hex'));
  }
}
