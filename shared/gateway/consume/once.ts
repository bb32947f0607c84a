import { sleep } from '../../common/deadline';
import { GatewayError } from '../../common/gateway-error';
import type { Filesystem, WriteEnding } from '../../filesystem/filesystem';
import type { Cell } from '../cell';
import type { State } from '../state';
import { keyOf } from '../whole-files';
import { cancelWrite, finishWrite, temporaryFileOf } from './ending';
import { IntentSchema, isSameWrite, nextIntent, type Finding, type Intent, type IntentEvent } from './intent';

/** How long a writer that is alive gets to settle what the target cannot tell. */
const RIVAL_WAITS_MS = [100, 400, 1000, 1500];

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

  constructor(
    identity: string,
    private readonly parts: OnceParts,
  ) {
    this.key = keyOf(identity);
    this.folder = parts.records.below(this.key.charAt(0));
  }

  /** Of the attempt that stands in a new write's way. */
  get recordPath(): string {
    return this.folder.pathOf(`${this.key}.${this.attempt}.json`);
  }

  /** Ends the earlier attempts, and resolves to the one by which the file appeared. Fails with `uncertain` if nobody can tell. */
  async findEarlier(): Promise<Intent | undefined> {
    const waitsMs = [...RIVAL_WAITS_MS];
    for (this.attempt = 0; ; this.attempt++) {
      let record = await this.cell().read();
      if (!record || this.hasExpired(record)) return undefined;
      if (record.status === 'intended') {
        const ending = await this.end(record, waitsMs.length === 0);
        if (ending === 'unknown' && waitsMs.length > 0) {
          await sleep(waitsMs.shift() ?? 0, this.parts.signal);
          this.attempt = -1;
          continue;
        }
        this.hasFinishedEarlier ||= ending === 'published';
        record = await this.record(ending === 'published' ? 'appeared' : ending, record);
      } else if (record.status === 'withdrawn' && record.format === 1) {
        // Its temporary file may still be there, for its writer to rename.
        await cancelWrite(this.parts.target, record, this.parts.signal);
      }
      if (record.status === 'doubtful') throw this.doubt(record);
      if (record.status !== 'withdrawn') return record;
    }
  }

  /** Follows `findEarlier`. Resolves to false if a rival has taken the attempt meanwhile. */
  async intend(intent: Intent): Promise<boolean> {
    const { value: found } = this.cell();
    const replaces = found && this.hasExpired(found) ? found : undefined;
    return (await this.apply({ type: 'intend', intent, replaces }))?.writer === intent.writer;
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

  private async end(record: Intent, isLastTry: boolean): Promise<WriteEnding> {
    const { target, signal } = this.parts;
    const temporary = temporaryFileOf(target, record);
    const isWaiting = temporary !== undefined && (await target.stat(temporary, { signal })) !== undefined;
    // It goes before the rename, so that the writer can tell our rename from a server that takes files away.
    if (isWaiting) await this.record('waiting', record);
    const mayAppear = !isLastTry && (!isWaiting || (await this.parts.mayAppear(record)));
    return (mayAppear ? finishWrite : cancelWrite)(target, record, signal);
  }

  /** A withdrawn attempt still leads to the next one. */
  private hasExpired({ status, atMs }: Intent): boolean {
    return status !== 'withdrawn' && Date.now() - atMs > this.parts.keepMs;
  }

  private doubt({ path }: Intent, cause?: unknown): GatewayError {
    const why = cause === undefined ? 'an earlier write was cut short' : GatewayError.from(cause).message;
    const message = `${path} may have arrived, and the target cannot tell: ${why}. Ask the partner. To write it again, remove ${this.recordPath} from the state`;
    return new GatewayError('uncertain', message, { cause });
  }

  private apply(event: IntentEvent, attempt?: number): Promise<Intent | undefined> {
    return this.cell(attempt).update((record) => nextIntent(record, event, Date.now()));
  }

  private cell(attempt = this.attempt): Cell<Intent> {
    return (this.cells[attempt] ??= this.folder.cell(`${this.key}.${attempt}.json`, IntentSchema));
  }
}
