import { createHash, randomUUID } from 'node:crypto';
import * as v from 'valibot';
import { GatewayError, hasCode } from '../../common/gateway-error';
import type { Filesystem, WriteEnding } from '../../filesystem/filesystem';
import { joinPath, parentOf } from '../../filesystem/support/paths';
import type { State } from '../state';
import { discardWrite, finishWrite, IntentSchema, withinRivalsTime, type Intent } from './intent';

/**
 * One attempt to write a file, as `<state>/<actor>/once/<first digit>/<key>.<attempt>.json`. The first attempt's
 * record also holds the outcome of them all. Every later release must still read this format.
 */
const RecordSchema = v.object({
  format: v.literal(1),
  /** `intended`: the file may appear at any moment. `appeared`: only its marker is still to be written. */
  status: v.picklist(['intended', 'withdrawn', 'appeared', 'done']),
  writer: v.string(),
  /** The content's mark, or its size and CRC-32C, where it is known and is the same at each delivery. */
  content: v.optional(v.string()),
  ...IntentSchema.entries,
});
export type OnceRecord = v.InferOutput<typeof RecordSchema>;

/** `<key>.takeover.<attempt>.json` tells a writer whose temporary file is gone that a rival has renamed it. */
const TakeoverSchema = v.object({ format: v.literal(1), ticket: v.string(), atMs: v.number() });

export interface OnceParts {
  /** The folder of all the consumer's records. */
  records: State;
  target: Filesystem;
  keepMs: number;
  /** Resolves to false if a file that waits under a temporary name may no longer appear. */
  mayAppear(intent: Intent): Promise<boolean>;
  signal?: AbortSignal;
}

/**
 * Has one file appear once, across instances and crashes. A writer records its intent, under a name that only one
 * writer can take, before the file appears. Whoever finds that intent brings it to an end before writing anything.
 */
export class Once {
  /** Set when it was this writer who made an earlier one's file appear. */
  hasFinishedEarlier = false;
  private readonly writer = randomUUID();
  private readonly key: string;
  private readonly folder: State;
  private attempt = 0;
  private ours: OnceRecord | undefined;

  constructor(
    identity: string,
    private readonly parts: OnceParts,
  ) {
    this.key = createHash('sha256').update(identity).digest('hex').slice(0, 32);
    this.folder = parts.records.below(this.key.charAt(0));
  }

  /** The record of an earlier write by which the file appeared. Fails with `uncertain` if nobody can tell. */
  async findEarlier(): Promise<OnceRecord | undefined> {
    for (
      let record = await this.read();
      record && record.writer !== this.writer;
      record = await this.read()
    ) {
      if (this.attempt === 0 && Date.now() - record.atMs > this.parts.keepMs) {
        await this.removeAll();
        continue;
      }
      const status = record.status === 'intended' ? await this.end(record) : record.status;
      if (status !== 'withdrawn') return { ...record, status };
      this.attempt++;
    }
    return undefined;
  }

  /** Records the intent. If a rival's file has appeared meanwhile, resolves to that record instead. */
  async intend(intent: Intent, content?: string): Promise<OnceRecord | undefined> {
    // Set first, since a write that fails may have taken effect.
    this.ours = { format: 1, status: 'intended', writer: this.writer, content, ...intent };
    while (!(await this.folder.write(this.name(), JSON.stringify(this.ours), false))) {
      if ((await this.read())?.writer === this.writer) break;
      const earlier = await this.findEarlier();
      if (earlier) return earlier;
    }
    return undefined;
  }

  async isDone(): Promise<boolean> {
    return (await this.read(0))?.status === 'done';
  }

  /** Whether a rival has called our write off. It records that before it removes the temporary file. */
  async wasWithdrawn(): Promise<boolean> {
    return (await this.read())?.status === 'withdrawn';
  }

  /** Whether a rival may have finished our write: its intent stands as we stored it, or the file has appeared. */
  async mayBeFinished(): Promise<boolean> {
    const record = await this.read();
    return (record?.status === 'intended' && record.ticket === this.ours?.ticket) || this.hasAppeared();
  }

  async record(record: Intent & { content?: string }, status: 'appeared' | 'done'): Promise<void> {
    // The ticket is of no more use, and a bucket's would let its holder write.
    const final: OnceRecord = {
      ...record,
      format: 1,
      status,
      writer: this.writer,
      ticket: undefined,
      atMs: Date.now(),
    };
    await this.folder.write(this.name(0), JSON.stringify(final), true);
  }

  /**
   * For our write that failed after `intend`. Resolves to true if the file has appeared all the same, as when a
   * rival finished the write. `hasLeft` says whether any of the content went to the target.
   */
  async recover(error: unknown, hasLeft: boolean, isCalledOff: boolean): Promise<boolean> {
    const { ours } = this;
    if (!ours) return false;
    if ((await this.read())?.writer !== this.writer) return this.hasAppeared();
    if (ours.ticket === undefined) {
      if (hasLeft && !hasCode(error, 'exists', 'bad-name')) throw this.doubt(ours, error);
      await this.replace({ ...ours, status: 'withdrawn' });
      return false;
    }
    if (hasCode(error, 'uncertain')) {
      if (await this.wasTakenOver(ours)) return true;
      if (await withinRivalsTime(this.parts.signal, () => this.hasAppeared())) return true;
      // The next writer must not take the missing temporary file for one that was renamed.
      await this.replace({ ...ours, ticket: undefined });
      return false;
    }
    if (isCalledOff || !GatewayError.from(error).temporary)
      return (await this.withdraw(ours, isCalledOff)) === 'appeared';
    // A temporary file is left for the retry. A session is ended now, while the server still knows it.
    return this.parts.target.features.wholeUploads && (await this.end(ours)) !== 'withdrawn';
  }

  private async end(record: OnceRecord): Promise<Exclude<OnceRecord['status'], 'intended'>> {
    const { target, signal } = this.parts;
    let ending: WriteEnding;
    try {
      if (!(await this.parts.mayAppear(record))) return await this.withdraw(record, true);
      await this.announceTakeover(record);
      ending = await finishWrite(target, record, signal);
    } catch (error) {
      if (!hasCode(error, 'exists', 'refused', 'bad-name')) throw error;
      return this.withdraw(record, false);
    }
    if (ending === 'published') this.hasFinishedEarlier = true;
    if (ending === 'cancelled') {
      await this.replace({ ...record, status: 'withdrawn' });
      return 'withdrawn';
    }
    if (ending === 'unknown') await withinRivalsTime(this.parts.signal, () => this.hasAppeared());
    // Its writer may have given it up, or ended it, since we read the record.
    const now = ending === 'published' ? record : await this.read();
    if (now && now.status !== 'intended') return now.status;
    if (ending === 'unknown' || now?.ticket === undefined) throw this.doubt(record);
    return 'appeared';
  }

  /** The record goes first, since a temporary file that is missing counts as one that was renamed. */
  private async withdraw(record: OnceRecord, isOutdated: boolean): Promise<'withdrawn' | 'appeared'> {
    const { target, signal } = this.parts;
    let wasSeen = false as boolean;
    const isDiscarded = await discardWrite(target, record, () => {
      wasSeen = true;
      return this.replace({ ...record, status: 'withdrawn' });
    });
    if (isDiscarded) return 'withdrawn';
    if (!wasSeen) return (await this.read())?.status === 'withdrawn' ? 'withdrawn' : 'appeared';
    // A rival has just removed the temporary file, or renamed it. Nobody renames an outdated one.
    if (isOutdated) return 'withdrawn';
    if (await withinRivalsTime(signal, () => this.hasAppeared())) return 'appeared';
    await this.replace({ ...record, ticket: undefined });
    throw this.doubt(record);
  }

  /** It goes before the rename, since we may die right after that. Its writer takes it for proof that we saw the file. */
  private async announceTakeover({ path, ticket }: OnceRecord): Promise<void> {
    const { target, signal } = this.parts;
    if (ticket === undefined || target.features.wholeUploads) return;
    if (!(await target.stat(joinPath(parentOf(path), ticket), { signal }))) return;
    await this.folder.write(
      this.takeoverName(),
      JSON.stringify({ format: 1, ticket, atMs: Date.now() }),
      true,
    );
  }

  /** For a temporary file that is gone. A rival that removes one has recorded its withdrawal first. */
  private async wasTakenOver({ ticket }: OnceRecord): Promise<boolean> {
    const takeover = await this.folder.readRecord(this.takeoverName(), TakeoverSchema);
    return takeover?.ticket === ticket && this.mayBeFinished();
  }

  private async hasAppeared(): Promise<boolean> {
    const status = (await this.read(0))?.status;
    return status === 'appeared' || status === 'done';
  }

  private doubt({ path }: OnceRecord, cause?: unknown): GatewayError {
    const record = this.folder.pathOf(this.name());
    const why = cause === undefined ? 'an earlier write was cut short' : GatewayError.from(cause).message;
    const message = `${path} may have arrived, and the target cannot tell: ${why}. Ask the partner. To write it again, remove ${record} from the state`;
    return new GatewayError('uncertain', message, { cause });
  }

  private async read(attempt = this.attempt): Promise<OnceRecord | undefined> {
    return this.folder.readRecord(this.name(attempt), RecordSchema);
  }

  private async replace(record: OnceRecord): Promise<void> {
    await this.folder.write(this.name(), JSON.stringify(record), true);
  }

  /** The last goes first, so that no record is ever left behind a gap. */
  private async removeAll(): Promise<void> {
    let count = 1;
    while (await this.read(count)) count++;
    while (count > 0) await this.folder.remove(this.name(--count));
  }

  private takeoverName(): string {
    return `${this.key}.takeover.${this.attempt}.json`;
  }

  private name(attempt = this.attempt): string {
    return `${this.key}.${attempt}.json`;
  }
}
