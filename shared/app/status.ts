import { GatewayError, type ErrorCode } from '../common/gateway-error';
import type { EmitterConfig } from '../config/config';
import { STANDINGS, type SeenFile, type Standing } from '../gateway/poll/look';
import { isStuck } from '../gateway/poll/stuck-files';
import type { Step } from '../journal/history';
import type { LastSteps, MissedDeadline } from '../journal/overview';
import { expiriesOf, type Certificate } from './certificates';
import type { Gateway } from './gateway';

/** How many waiting files are named for each actor. */
const MAX_NAMED_FILES = 100;
/** For this long, an error that no success has followed is trouble. */
const RECENT_MS = 3_600_000;
const TROUBLED: Standing[] = ['failed', 'delivery-failed', 'delivery-overdue'];

export interface ActorHealth extends LastSteps {
  actor: string;
  kind: 'emitter' | 'consumer';
  /** `failing`: its latest step is a recent error. `missing`: its latest deadline is not met. `idle`: nothing is known. */
  health: 'ok' | 'idle' | 'failing' | 'missing';
}

export interface WaitingFile {
  name: string;
  /** Its id in the history, or for a parked file its clearing item. */
  id: string;
  reason: Standing | 'parked';
  message: string;
  /** Null if the server tells no time. */
  since: string | null;
  ageMs: number | null;
  size: number;
  /** It is a mailbox's download, in `state`. */
  isDownload: boolean;
  /** It is stuck, has failed or is parked. */
  isTrouble: boolean;
}

/** Something that could not be looked at. */
export interface Problem {
  code: ErrorCode;
  temporary: boolean;
  message: string;
}

export interface ActorStatus extends ActorHealth {
  ok: boolean;
  /** Those in trouble first, and then the oldest. */
  waiting: WaitingFile[];
  /** With those that are not named. */
  waitingCount: number;
  /** The open ones. */
  missedDeadlines: MissedDeadline[];
  problems: Problem[];
}

export interface Status {
  ok: boolean;
  /** Without it, no last success, last error or deadline is known. */
  hasJournal: boolean;
  actors: ActorStatus[];
  certificates: Certificate[];
  problems: Problem[];
}

export interface Health {
  actors: ActorHealth[];
  missedDeadlines: MissedDeadline[];
}

type Waiting = Pick<ActorStatus, 'waiting' | 'waitingCount' | 'problems'>;

/** From the journal alone. It fails if that does. */
export async function healthOf(gateway: Gateway, signal?: AbortSignal): Promise<Health> {
  const journal = await gateway.journal();
  if (!journal) return judgeHealth(gateway);
  const { accountName, emitters, consumers } = gateway.config;
  const actors = [...emitters, ...consumers];
  const { lastSteps, missedDeadlines } = await import('../journal/overview');
  const [last, missed] = await Promise.all([
    lastSteps(
      journal.database,
      accountName,
      actors.map(({ name }) => name),
      signal,
    ),
    missedDeadlines(journal.database, accountName, signal),
  ]);
  const isExpected = ({ actor }: MissedDeadline): boolean =>
    actors.some(({ name, expect }) => expect && name === actor);
  return judgeHealth(gateway, last, missed.filter(isExpected));
}

/** Changes nothing, and needs neither the bus nor the journal. What cannot be reached becomes a problem. */
export async function statusOf(gateway: Gateway, signal?: AbortSignal): Promise<Status> {
  const problems: Problem[] = [];
  const { actors: healths, missedDeadlines } = await healthOf(gateway, signal).catch((error: unknown) => {
    problems.push(problemOf(error));
    return judgeHealth(gateway);
  });
  const hasJournal = gateway.config.journal !== undefined && problems.length === 0;
  const actors = await Promise.all(
    healths.map(async (health): Promise<ActorStatus> => {
      const { actor, kind } = health;
      const found = await (kind === 'emitter'
        ? waitingInSource(gateway, actor, hasJournal, signal)
        : parkedFor(gateway, actor, signal));
      const isWell = health.health === 'ok' || health.health === 'idle';
      const ok = isWell && found.problems.length === 0 && !found.waiting.some(({ isTrouble }) => isTrouble);
      const missed = missedDeadlines.filter((miss) => miss.isOpen && miss.actor === actor);
      return { ...health, ok, ...found, missedDeadlines: missed };
    }),
  );
  const certificates = await expiriesOf(gateway.config);
  return {
    ok: problems.length === 0 && actors.every(({ ok }) => ok),
    hasJournal,
    actors,
    certificates,
    problems,
  };
}

function judgeHealth(
  { config }: Gateway,
  last?: Map<string, LastSteps>,
  missed: MissedDeadline[] = [],
): Health {
  const judge = (actor: string, kind: ActorHealth['kind']): ActorHealth => {
    const { lastSuccess = null, lastError = null } = last?.get(actor) ?? {};
    const recently = new Date(Date.now() - RECENT_MS).toISOString();
    // A parked file is trouble for as long as it is parked, which clearing knows.
    const errorAt = lastError?.outcome === 'parked' ? '' : (lastError?.lastAt ?? '');
    let health: ActorHealth['health'] = (lastSuccess ?? lastError) ? 'ok' : 'idle';
    if (missed.some((miss) => miss.isOpen && miss.actor === actor)) health = 'missing';
    if (errorAt > recently && errorAt >= (lastSuccess?.lastAt ?? '')) health = 'failing';
    return { actor, kind, health, lastSuccess, lastError };
  };
  const actors = [
    ...config.emitters.map(({ name }) => judge(name, 'emitter')),
    ...config.consumers.map(({ name }) => judge(name, 'consumer')),
  ];
  return { actors, missedDeadlines: missed };
}

async function waitingInSource(
  gateway: Gateway,
  actor: string,
  hasJournal: boolean,
  signal?: AbortSignal,
): Promise<Waiting> {
  const poller = gateway.pollerOf(actor);
  const look = await poller.look(signal);
  const problems = look.problems.map(({ error }) => problemOf(error));
  const files = look.files.filter(({ standing }) => standing !== 'empty');
  let complaints: Map<string, Step> | undefined;
  const journal = hasJournal && files.length > 0 && (await gateway.journal());
  if (journal) {
    const { lastComplaints } = await import('../journal/overview');
    const wanted = { account: gateway.config.accountName, actor, origins: files.map(({ origin }) => origin) };
    complaints = await lastComplaints(journal.database, wanted, signal).catch(
      (error: unknown) => void problems.push(problemOf(error)),
    );
  }
  const waiting = files
    .map((seen) => waitingFileOf(poller.front.config, seen, complaints?.get(seen.origin)))
    .sort((a, b) => Number(b.isTrouble) - Number(a.isTrouble) || (b.ageMs ?? 0) - (a.ageMs ?? 0));
  return { waiting: waiting.slice(0, MAX_NAMED_FILES), waitingCount: files.length + look.more, problems };
}

/** Only an attempt shows that a file cannot be read or moved, so that comes from the journal's `complaint`. */
function waitingFileOf(config: EmitterConfig, seen: SeenFile, complaint?: Step): WaitingFile {
  const { file, origin, standing, isDownload, error } = seen;
  const tried = standing === 'ready' || standing === 'sent' ? complaint : undefined;
  const reason = standing === 'ready' && tried?.outcome === 'failed' ? 'failed' : standing;
  const hasOwnLimit = reason === 'unconfirmed' || reason === 'sending';
  return {
    ...{ name: file.path, id: origin, reason, size: file.size, isDownload },
    message: error?.message ?? tried?.cause?.message ?? STANDINGS[reason],
    ...ageOf(file.modifiedMs),
    isTrouble:
      TROUBLED.includes(reason) || tried?.outcome === 'failed' || (!hasOwnLimit && isStuck(config, file)),
  };
}

async function parkedFor(gateway: Gateway, actor: string, signal?: AbortSignal): Promise<Waiting> {
  const none = { waiting: [], waitingCount: 0, problems: [] };
  if (gateway.config.clearing.database === undefined) return none;
  try {
    const { listItems } = await import('../clearing/listing');
    const { database } = await gateway.clearing();
    const { items, total } = await listItems(database, { actor, limit: MAX_NAMED_FILES }, signal);
    const waiting = items.toReversed().map(({ id, display, cause, size, parkedAt }): WaitingFile => ({
      ...{ name: display, id: String(id), reason: 'parked', size, isDownload: false },
      ...{ message: cause.message, ...ageOf(Date.parse(parkedAt)), isTrouble: true },
    }));
    return { ...none, waiting, waitingCount: total };
  } catch (error) {
    return { ...none, problems: [problemOf(error)] };
  }
}

function ageOf(sinceMs: number): Pick<WaitingFile, 'since' | 'ageMs'> {
  if (sinceMs <= 0) return { since: null, ageMs: null };
  return { since: new Date(sinceMs).toISOString(), ageMs: Math.max(0, Math.round(Date.now() - sinceMs)) };
}

function problemOf(reason: unknown): Problem {
  const { code, temporary, message } = GatewayError.from(reason);
  return { code, temporary, message };
}
