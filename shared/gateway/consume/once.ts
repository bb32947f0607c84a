import { randomUUID } from 'node:crypto';
import { sleep } from '../../common/deadline';
import { GatewayError } from '../../common/gateway-error';
import type { WriteEnding } from '../../filesystem/filesystem';
import type { Cell } from '../cell';
import type { State } from '../state';
import { keyOf } from '../whole-files';
import type { Endings } from './ending';
import { IntentSchema, isSameWrite, nextIntent, type Finding, type Intent, type IntentEvent } from './intent';
import type { Retention } from './retention';

/** How long a writer that is alive gets to settle what the target cannot tell. */
const RIVAL_WAITS_MS = [100, 400, 1000, 1500];

export interface OnceParts {
  records: Retention;
  endings: Endings;
  /** Resolves to false if a file that waits under a temporary name may no longer appear. */
  mayAppear(intent: Intent): Promise<boolean>;
}

/**
 * Has one file appear once, across instances and crashes. Each attempt has a record, `<key>.<attempt>.json`, which
 * only one writer can create, and the first also takes the outcome of them all. An attempt begins only once the one
 * before it is withdrawn.
 */
export class Once {
  /** Set when it was this writer who made an earlier one's file appear. */
  hasFinishedEarlier = false;
  private readonly key: string;
  private readonly folder: State;
  private readonly cells: Cell<Intent>[] = [];
  private attempt = 0;
  /** The record that `findEarlier` stopped at, if that no longer counts. */
  private expired: Intent | undefined;

  constructor(
    identity: string,
    private readonly parts: OnceParts,
  ) {
    this.key = keyOf(identity);
    this.folder = parts.records.folderOf(this.key);
  }

  /** Of the attempt that stands in a new write's way. */
  get recordPath(): string {
    return this.folder.pathOf(this.nameOf());
  }

  /** The attempts that are known never to appear. */
  get withdrawn(): Intent[] {
    return this.cells.flatMap(({ value }) => (value?.status === 'withdrawn' ? value : []));
  }

  /**
   * Ends the earlier attempts, and resolves to the one by which the file appeared or was cancelled. Fails with
   * `uncertain` if nobody can tell. For one who `isCancelling`, no write is finished, and no record is too old.
   */
  async findEarlier(isCancelling = false): Promise<Intent | undefined> {
    const { records, endings } = this.parts;
    const waitsMs = [...RIVAL_WAITS_MS];
    for (this.attempt = 0; ; this.attempt++) {
      let record = await this.cell().read();
      // A withdrawn attempt still leads to the next one.
      const old = record?.status === 'withdrawn' || isCancelling ? undefined : record;
      this.expired = old && (await records.hasExpired(this.nameOf(), old.atMs)) ? old : undefined;
      if (!record || this.expired) return undefined;
      if (record.status === 'intended') {
        const ending = await this.end(record, !isCancelling && waitsMs.length > 0);
        if (ending === 'unknown' && waitsMs.length > 0) {
          await sleep(waitsMs.shift() ?? 0, endings.signal);
          this.attempt = -1;
          continue;
        }
        this.hasFinishedEarlier ||= ending === 'published';
        record = await this.record(ending === 'published' ? 'appeared' : ending, record);
      } else if (record.status === 'withdrawn' && record.format === 1) {
        // Its temporary file may still be there, for its writer to rename.
        await endings.cancel(record);
      }
      if (record.status === 'withdrawn') continue;
      if (record.status === 'done' || record.status === 'cancelled') return record;
      // Its marker may be missing, which only its own target can be given.
      const here = record.status === 'doubtful' ? undefined : await endings.place.bring(record);
      if (here) return here;
      throw this.doubt(record);
    }
  }

  /** Follows `findEarlier`. Resolves to false if a rival has taken the attempt meanwhile. */
  async intend(intent: Intent): Promise<boolean> {
    return (await this.apply({ type: 'intend', intent, replaces: this.expired }))?.writer === intent.writer;
  }

  /** Takes the next attempt, as a writer would. Resolves to the file's path if it has appeared already. */
  async cancel(): Promise<string | undefined> {
    for (;;) {
      const earlier = await this.findEarlier(true);
      if (earlier) return earlier.status === 'cancelled' ? undefined : earlier.path;
      const [writer, atMs] = [randomUUID(), Date.now()];
      if (await this.intend({ format: 3, status: 'cancelled', path: '', replace: false, writer, atMs }))
        return undefined;
    }
  }

  /** Whether this attempt's record names the write. */
  async names(intent: Intent): Promise<boolean> {
    return isSameWrite(intent, await this.cell().read());
  }

  /** Records what the target says of this attempt, and resolves to the record that stands. Fails if that is in doubt. */
  async record(finding: Finding, of: Intent, cause?: unknown): Promise<Intent> {
    // A rule that keeps a record stores nothing, and so would not notice a rival's change.
    await this.cell().read();
    const record = await this.apply({ type: finding, of });
    const isOurs =
      record && (isSameWrite(record, of) || record.status === 'appeared' || record.status === 'done');
    if (!isOurs) throw new GatewayError('busy', `the record of ${of.path} has been replaced`);
    if (record.status === 'doubtful') throw this.doubt(record, cause);
    return record;
  }

  /** Resolves to whether the file is done, marker and all. */
  async conclude(status: 'appeared' | 'done', intent: Intent): Promise<boolean> {
    if (status === 'appeared') await this.cell(0).read();
    return (await this.apply({ type: 'conclude', status, intent }, 0))?.status === 'done';
  }

  private async end(record: Intent, mayFinish: boolean): Promise<WriteEnding> {
    const { endings } = this.parts;
    const { target, signal } = endings;
    const here = mayFinish ? await endings.place.bring(record) : undefined;
    if (!here) return endings.cancel(record);
    const temporary = endings.temporaryFileOf(here);
    const isWaiting = temporary !== undefined && (await target.stat(temporary, { signal })) !== undefined;
    // It goes before the rename, so that the writer can tell our rename from a server that takes files away.
    if (isWaiting) await this.record('waiting', record);
    return !isWaiting || (await this.parts.mayAppear(here)) ? endings.finish(here) : endings.cancel(here);
  }

  private doubt({ path, place }: Intent, cause?: unknown): GatewayError {
    const where = place && place.url !== this.parts.endings.place.here.url ? ` to ${place.url}` : '';
    const why =
      cause === undefined ? `an earlier write${where} was cut short` : GatewayError.from(cause).message;
    const message = `${path} may have arrived, and the target cannot tell: ${why}. Ask the partner. To write it again, remove ${this.recordPath} from the state`;
    return new GatewayError('uncertain', message, { cause });
  }

  private nameOf(attempt = this.attempt): string {
    return `${this.key}.${attempt}.json`;
  }

  private apply(event: IntentEvent, attempt?: number): Promise<Intent | undefined> {
    return this.cell(attempt).update((record) => nextIntent(record, event, Date.now()));
  }

  private cell(attempt = this.attempt): Cell<Intent> {
    return (this.cells[attempt] ??= this.folder.cell(this.nameOf(attempt), IntentSchema));
  }
}
