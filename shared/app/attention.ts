import { nameOfFile, type JudgedFile } from '../journal/files';
import type { Standing, Trouble } from '../journal/standing';

/** A file for which an actor needs attention. */
export interface TroubledFile {
  /** In the history. */
  id: string;
  name: string;
  standing: Standing;
  /** The event that opened the trouble, as in the log. */
  event: string;
  message: string;
  since: string;
  size: number | null;
  envelopeId: string | null;
  /** Its clearing item, if it is parked in this account. */
  itemId: number | null;
}

/** By actor, each file once and the oldest first. Of a file's troubles, the one that gives its standing is named. */
export function troublesByActor(files: JudgedFile[], account: string): Map<string, TroubledFile[]> {
  const byActor = new Map<string, TroubledFile[]>();
  for (const file of files) {
    for (const actor of new Set(file.troubles.flatMap((trouble) => trouble.actor ?? []))) {
      const own = file.troubles.filter((trouble) => trouble.actor === actor);
      const named = own.findLast(({ standing }) => standing === file.standing) ?? own.at(-1);
      if (!byActor.has(actor)) byActor.set(actor, []);
      if (named) byActor.get(actor)?.push(describe(file, named, account));
    }
  }
  for (const list of byActor.values()) list.sort((a, b) => Date.parse(a.since) - Date.parse(b.since));
  return byActor;
}

function describe(file: JudgedFile, { step }: Trouble, account: string): TroubledFile {
  const isOwn = step.account === account;
  const size = file.rows.find((row) => row.size !== null)?.size;
  return {
    ...{ id: file.id, name: nameOfFile(file), standing: file.standing, event: step.event },
    message: (isOwn ? '' : `at ${step.actor} of ${step.account}: `) + (step.message ?? step.outcome),
    since: step.first_at.toISOString(),
    size: size ? Number(size) : null,
    envelopeId: step.envelope_id,
    itemId: isOwn ? step.item_id : null,
  };
}
