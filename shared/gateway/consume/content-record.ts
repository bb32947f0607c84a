import { GatewayError } from '../../common/gateway-error';
import type { NameLocks } from '../../common/name-locks';
import type { Cell, Next } from '../cell';
import type { Endings } from './ending';
import { IntentSchema, isSameWrite, nextIntent, type Intent, type IntentEvent } from './intent';
import type { Retention } from './retention';

const MAX_ATTEMPTS = 5;

/** The verdict on a file whose content was written under another origin. */
export class Duplicate extends GatewayError {
  /** False if nobody can tell whether the first one appeared. */
  readonly isCertain: boolean;

  constructor(
    readonly first: Intent,
    recordPath: string,
  ) {
    const { status, path, identity = '', atMs } = first;
    const was = status === 'doubtful' ? 'may have been' : 'was';
    const which = `${path} (${identity.replace(':', ' ')}, at ${new Date(atMs).toISOString()})`;
    const advice = `To write this one too, clear it or use retry --release. A replay writes it once you remove ${recordPath} from the state`;
    super('duplicate', `the same content ${was} written as ${which}. ${advice}`);
    this.isCertain = status !== 'doubtful';
  }
}

export interface ContentParts {
  records: Retention;
  endings: Endings;
  /** Outside a bucket, only this keeps two writers of one instance from replacing the same record. */
  locks: NameLocks;
  /** What the file is known by. Another write of the same file is no duplicate. */
  identity: string;
  /** What it was known by before an operator cleared it as uncertain. */
  known: string;
  /** An operator has asked for this file, whatever came before it. */
  isReleased: boolean;
}

/**
 * The one write that may make some content appear, under `duplicates`. Whoever has the same content ends that write
 * first. So of two copies only one passes, and none is kept out by a write that never appeared.
 */
export class ContentRecords {
  private readonly cells = new Map<string, Cell<Intent>>();

  constructor(private readonly parts: ContentParts) {}

  /** Fails with `Duplicate`. Unless it `endsWrites`, it goes only by what is on record as over. */
  async requireFirst({ sha256 }: Pick<Intent, 'sha256'>, endsWrites: boolean): Promise<void> {
    if (sha256) await this.parts.locks.run(sha256, undefined, () => this.findOwner(sha256, endsWrites));
  }

  /** Records that the write is about to appear, or fails with `Duplicate`. */
  async admit(intent: Intent): Promise<void> {
    const { sha256 } = intent;
    const { locks, identity } = this.parts;
    if (!sha256) return;
    await locks.run(sha256, undefined, async () => {
      for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
        if (await this.findOwner(sha256, true, intent)) return;
        const { value: replaces } = this.cellOf(sha256);
        const stored = await this.apply(sha256, {
          type: 'intend',
          intent: { ...intent, identity },
          replaces,
        });
        if (isSameWrite(intent, stored)) return;
      }
      throw new GatewayError('busy', `other writers keep bringing the content of ${intent.path}`);
    });
  }

  /** Records how a write has ended, since its traces in the target last only a day. */
  async release(type: 'appeared' | 'cancelled', of: Intent): Promise<void> {
    const { sha256 } = of;
    const { locks, identity } = this.parts;
    if (!sha256) return;
    // A later write that was let pass takes the record over, so that the content is remembered from then on.
    const next = (record?: Intent): Next<Intent> =>
      type === 'cancelled'
        ? nextIntent(record, { type, of }, Date.now())
        : nextIntent(
            record?.writer === of.writer ? record : undefined,
            { type: 'conclude', status: type, intent: { ...of, identity } },
            Date.now(),
          );
    await locks.run(sha256, undefined, () => this.cellOf(sha256).update(next));
  }

  /** Resolves to whether a record stands that lets this file pass. It is false if the content is free to take. */
  private async findOwner(sha256: string, endsWrites: boolean, ours?: Intent): Promise<boolean> {
    const { records, endings, identity, known, isReleased } = this.parts;
    const name = nameOf(sha256);
    let record = await this.cellOf(sha256).read();
    for (let attempt = 1; record?.status === 'intended'; attempt++) {
      // It fails for a write that waits for `adopt`.
      if (!endsWrites) return endings.place.bring(record).then(() => true);
      if (isSameWrite(record, ours)) return true;
      if (attempt > MAX_ATTEMPTS) throw new GatewayError('busy', `other writers keep taking ${name}`);
      if (attempt > 1 || !(await endings.giveGrace(record)))
        await this.apply(sha256, { type: await endings.cancel(record), of: record });
      record = await this.cellOf(sha256).read();
    }
    if (!record || record.status === 'withdrawn' || (await records.hasExpired(name, record.atMs)))
      return false;
    if (record.identity === identity || record.identity === known || isReleased) return true;
    throw new Duplicate(record, records.folderOf(name).pathOf(name));
  }

  private apply(sha256: string, event: IntentEvent): Promise<Intent | undefined> {
    return this.cellOf(sha256).update((record) => nextIntent(record, event, Date.now()));
  }

  private cellOf(sha256: string): Cell<Intent> {
    const name = nameOf(sha256);
    const cell = this.cells.get(name) ?? this.parts.records.folderOf(name).cell(name, IntentSchema);
    this.cells.set(name, cell);
    return cell;
  }
}

const nameOf = (sha256: string): string => `${sha256}.0.json`;
