import type { Database } from '../database/database';
import type { MissRow } from './deadlines';
import { namesOf, type Reader } from './files';
import { stepOfRow, type Step } from './history';
import type { StepRow } from './step';

const HOUR_MS = 3_600_000;
const HOURS = 24;
const MAX_MISSES = 100;
/** For this long, an error that is no file's trouble counts, unless the actor has got on since. */
const RECENT_MS = HOUR_MS;

/** How many files had their latest step of each kind in one hour. `failed` includes parkings. */
export interface Hour {
  hour: string;
  sent: number;
  resent: number;
  written: number;
  failed: number;
}

export interface MissedDeadline {
  actor: string;
  deadline: string;
  expected: number;
  /** By the deadline. */
  found: number;
  /** `unknown`: the journal lacks a part of the time in question. */
  state: 'missing' | 'late' | 'unknown';
  lateAt: string | null;
  /** The files have not come, and no later deadline has been judged. */
  isOpen: boolean;
}

export interface LastSteps {
  lastSuccess: Step | null;
  lastError: Step | null;
}

export async function lastSteps(
  reader: Reader,
  actor: string,
  signal?: AbortSignal,
): Promise<LastSteps & { isFailing: boolean }> {
  const rows = await reader.database.query<StepRow & { is_general: boolean }>(
    `select step.*, false as is_general
     from unnest($2::text[]) wanted_actor, unnest($3::text[]) wanted_outcome, lateral (
       select * from journal_step where account = $1 and actor = wanted_actor and outcome = wanted_outcome
       order by last_at desc limit 1
     ) step union all (
       select *, true from journal_step
       where account = $1 and actor = any($2) and outcome in ('failed', 'deferred') and last_at > $4
         and (file_id is null or event = 'file-deferred')
       order by last_at desc limit 1
     ) order by last_at desc, is_general desc`,
    [
      ...[reader.account, namesOf(reader, actor)],
      ['sent', 'resent', 'written', 'failed', 'deferred', 'parked', 'skipped', 'cancelled', 'adopted'],
      new Date(Date.now() - RECENT_MS),
    ],
    signal,
  );
  const latest = (...outcomes: string[]): Step | null => {
    const row = rows.find(({ outcome }) => outcomes.includes(outcome));
    return row ? stepOfRow(row) : null;
  };
  // Each poll skips an empty file again, which is no progress. A consumer's verdict on a file is, and has its own trouble.
  const isProgress = ({ event, outcome, reason, envelope_id: envelopeId }: StepRow): boolean =>
    outcome === 'failed'
      ? event === 'file-failed' && envelopeId !== null
      : outcome !== 'deferred' && reason !== 'empty';
  return {
    lastSuccess: latest('sent', 'resent', 'written'),
    lastError: latest('failed', 'deferred', 'parked'),
    isFailing: rows.find((row) => row.is_general || isProgress(row))?.is_general ?? false,
  };
}

/** The 24 hours up to `until`, oldest first. */
export async function filesByHour(
  { database, account }: Reader,
  until: Date,
  signal?: AbortSignal,
): Promise<Hour[]> {
  const lastHour = Math.floor(+until / HOUR_MS);
  const firstHour = lastHour - HOURS + 1;
  const rows = await database.query<{ hour: number; kind: string; count: number }>(
    `select least(floor(date_part('epoch', at) / 3600)::integer, $4) as hour, kind, count(*)::integer from (
       select replace(outcome, 'parked', 'failed') as kind, max(last_at) as at from journal_step
       where account = $1 and last_at >= $2 and first_at <= $3 and file_id is not null
         and outcome in ('sent', 'resent', 'written', 'failed', 'parked')
       group by file_id, 1
     ) files group by 1, 2`,
    [account, new Date(firstHour * HOUR_MS), until, lastHour],
    signal,
  );
  return Array.from({ length: HOURS }, (_, at) => {
    const count = (wanted: string): number =>
      rows.find(({ hour, kind }) => hour === firstHour + at && kind === wanted)?.count ?? 0;
    return {
      hour: new Date((firstHour + at) * HOUR_MS).toISOString(),
      ...{ sent: count('sent'), resent: count('resent'), written: count('written'), failed: count('failed') },
    };
  });
}

/** The open ones first, and then the most recent. */
export async function missedDeadlines(
  database: Database,
  account: string,
  signal?: AbortSignal,
): Promise<MissedDeadline[]> {
  const rows = await database.query<MissRow & { is_open: boolean }>(
    `select miss.*, late_at is null and due >= judged_until as is_open
     from journal_miss miss join journal_schedule using (account, actor)
     where account = $1 order by is_open desc, due desc limit ${MAX_MISSES}`,
    [account],
    signal,
  );
  return rows.map(({ actor, due, expected, found, ...row }) => ({
    ...{ actor, deadline: due.toISOString(), expected, found },
    state: row.late_at ? 'late' : row.is_certain ? 'missing' : 'unknown',
    lateAt: row.late_at?.toISOString() ?? null,
    isOpen: row.is_open,
  }));
}
