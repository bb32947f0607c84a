import { createHash } from 'node:crypto';
import * as v from 'valibot';
import { GatewayError } from '../../common/gateway-error';
import { CLOCK_TOLERANCE_MS, type FileInfo, type Filesystem } from '../../filesystem/filesystem';
import type { State } from '../state';
import { finishWrite, IntentSchema, withinRivalsTime, type Intent } from './intent';

const MAX_ATTEMPTS = 4;

/** `<state>/<actor>/newest/<hash of the path>.json`. Every later release must still read this format. */
const RecordSchema = v.object({
  format: v.literal(1),
  status: v.picklist(['intended', 'appeared']),
  ...IntentSchema.entries,
  modifiedMs: v.number(),
  /** Another file's writer has set about finishing this write. */
  isTakenOver: v.optional(v.boolean()),
});
type NewestRecord = v.InferOutput<typeof RecordSchema>;

/** For `if-exists: newer`: the time, at its source, of the newest file that has had one path in the target. */
export class Newest {
  private readonly name: string;
  private stored: FileInfo | undefined;
  private record: NewestRecord | undefined;
  /** Whether `record` is this writer's own, as it stored it. */
  private isOurs = false;

  constructor(
    path: string,
    private readonly records: State,
    private readonly target: Filesystem,
    private readonly signal?: AbortSignal,
    /** An operator has asked for this file, whatever its time. */
    private readonly isForced = false,
    /** A resend is as old as the file that it repeats, and is written all the same. */
    private readonly mayEqual = false,
  ) {
    this.name = `${createHash('sha256').update(path).digest('hex').slice(0, 32)}.json`;
  }

  /** A file without a time counts as the newest. One that may never have appeared does not keep out its own retry. */
  async isBehind(modifiedMs = Infinity): Promise<boolean> {
    const record = await this.read();
    if (!record || this.isForced) return true;
    if (
      this.mayEqual || record.status === 'intended'
        ? record.modifiedMs <= modifiedMs
        : record.modifiedMs < modifiedMs
    )
      return true;
    if (!isFromFuture(record)) return false;
    const message = `the last ${record.path} was dated ${new Date(record.modifiedMs).toISOString()}, after its arrival, so nobody can tell which is newer. To write this one, remove ${this.records.pathOf(this.name)} from the state`;
    throw new GatewayError('exists', message);
  }

  /** Records that the file is about to appear, or resolves to false if a newer one has come meanwhile. */
  async admit(intent: Intent): Promise<boolean> {
    for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
      if (!(await this.isBehind(intent.modifiedMs))) return false;
      const { record } = this;
      if (record?.status === 'intended') {
        if (record.ticket !== undefined && record.ticket === intent.ticket) return true;
        if (!record.isTakenOver && !(await this.swap({ ...record, isTakenOver: true }))) continue;
        // A writer that is only frozen would otherwise put its older file over this one when it wakes.
        await finishWrite(this.target, record, this.signal);
      }
      const latestMs = record && !isFromFuture(record) ? record.modifiedMs : 0;
      const modifiedMs = Math.max(intent.modifiedMs ?? Date.now(), latestMs);
      if (await this.swap({ format: 1, status: 'intended', ...intent, modifiedMs })) return true;
    }
    throw new GatewayError('busy', `other writers keep replacing ${intent.path}`);
  }

  /** Whether a rival has taken the record from our write, or has begun to, by finishing that write. */
  async wasOvertaken({ ticket }: Intent): Promise<boolean> {
    return withinRivalsTime(this.signal, async () => {
      const record = await this.read();
      return record?.ticket !== ticket || record?.isTakenOver === true;
    });
  }

  /** If a rival has changed the record since `admit`, it has dealt with our write already. */
  async noteAppeared(): Promise<void> {
    if (this.record?.status === 'intended' && this.isOurs)
      await this.swap({ ...this.record, status: 'appeared', ticket: undefined });
  }

  private async read(): Promise<NewestRecord | undefined> {
    this.isOurs = false;
    return (this.record = await this.records.readRecord(
      this.name,
      RecordSchema,
      (stored) => (this.stored = stored),
    ));
  }

  private async swap(next: NewestRecord): Promise<boolean> {
    const written = await this.records.swap(this.name, JSON.stringify(next), this.record && this.stored);
    if (written !== false) [this.record, this.stored, this.isOurs] = [next, written, !next.isTakenOver];
    return written !== false;
  }
}

const isFromFuture = ({ modifiedMs, atMs }: NewestRecord): boolean => modifiedMs > atMs + CLOCK_TOLERANCE_MS;
