import type { Config } from '../config/config';
import type { Database } from '../database/database';
import { judge, TROUBLES, type Verdict, type Viewer } from './standing';
import type { StepRow } from './step';

const FILES_AT_ONCE = 1000;
const MAX_JUDGED_STEPS = 2000;

/** The journal, as one account reads it. */
export interface Reader extends Viewer {
  database: Database;
}

export interface JudgedFile extends Verdict {
  id: string;
  /** Oldest first. */
  rows: StepRow[];
}

/** The predicate of the index `journal_step_trouble`. */
export const IS_TROUBLE = `outcome in ('failed', 'parked', 'stuck', 'deferred', 'replaced')`;

const ENDINGS = Object.entries(TROUBLES).flatMap(([event, { endedBy }]) =>
  endedBy.map((ending) => `'${event} ${ending}'`),
);

/** Narrows the steps to judge by the rules' own `endedBy`. It lets through every trouble that `judge` finds open. */
export const MAY_BE_OPEN = `${IS_TROUBLE} and file_id is not null and not exists (
  select from journal_step later
  where later.file_id = step.file_id and later.account = step.account and later.actor = step.actor
    and later.last_at > step.last_at and step.event || ' ' || later.event in (${ENDINGS.join(', ')}) offset 0)`;

/** An actor's `state-name` is its old name, unless another actor has that name now. */
export function viewerOf({ accountName, emitters, consumers }: Config): Viewer {
  const actors = [...emitters, ...consumers];
  const renamed = actors.filter(({ stateName }) => !actors.some(({ name }) => name === stateName));
  return { account: accountName, renamed: new Map(renamed.map(({ stateName, name }) => [stateName, name])) };
}

/** An actor's name, and then those that it had before. */
export function namesOf({ renamed }: Viewer, actor: string): string[] {
  return [actor, ...[...renamed].flatMap(([old, name]) => (name === actor ? [old] : []))];
}

/** Those of `ids` that the journal knows and that pass `keep`, in the same order. */
export async function judgeFiles(
  reader: Reader,
  ids: string[],
  signal?: AbortSignal,
  keep: (file: JudgedFile) => boolean = () => true,
): Promise<JudgedFile[]> {
  const files: JudgedFile[] = [];
  for (let at = 0; at < ids.length; at += FILES_AT_ONCE) {
    const batch = new Map(ids.slice(at, at + FILES_AT_ONCE).map((id) => [id, [] as StepRow[]]));
    const found = await reader.database.query<StepRow>(
      `select step.* from unnest($1::text[]) wanted, lateral (
         select * from journal_step where file_id = wanted order by first_at desc limit ${MAX_JUDGED_STEPS}
       ) step order by first_at, outcome = 'kept', id`,
      [[...batch.keys()]],
      signal,
    );
    for (const row of found) batch.get(row.file_id)?.push(row);
    for (const [id, rows] of batch) {
      const file = rows.length > 0 && { id, rows, ...judge(rows, reader) };
      if (file && keep(file)) files.push(file);
    }
  }
  return files;
}

/** The files with an open trouble. `condition` narrows them by a step that opened one. */
export async function troubledFiles(
  reader: Reader,
  signal?: AbortSignal,
  [condition, ...values]: [sql: string, ...values: unknown[]] = ['true'],
): Promise<JudgedFile[]> {
  const found = await reader.database.query<{ file_id: string }>(
    `select distinct file_id from journal_step step where ${condition} and ${MAY_BE_OPEN}`,
    values,
    signal,
  );
  const ids = found.map((row) => row.file_id);
  return judgeFiles(reader, ids, signal, ({ troubles }) => troubles.length > 0);
}

export const needsAttention = ({ troubles }: Verdict): boolean =>
  troubles.some(({ actor }) => actor !== undefined);

export const nameOfFile = ({ rows }: JudgedFile): string =>
  rows.find(({ filename }) => filename)?.filename ?? rows[0]?.path ?? '';
