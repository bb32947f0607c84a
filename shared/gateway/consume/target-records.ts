import { unless } from '../../common/gateway-error';
import { NameLocks } from '../../common/name-locks';
import type { ConsumerConfig } from '../../config/config';
import type { FileHeader } from '../../envelope/file-header';
import type { LazyFilesystem } from '../lazy-filesystem';
import type { State } from '../state';
import { keyOf } from '../whole-files';
import type { ContentId } from './content-id';
import { ContentRecords } from './content-record';
import { Endings } from './ending';
import type { Guards } from './guarded-write';
import type { Intent } from './intent';
import { NameRecord } from './name-record';
import { Once } from './once';
import { Retention } from './retention';
import { TargetPlace } from './target-place';

/** What the records must know of a file that is to be written. */
export interface Claimant {
  eventId: string;
  contentId?: ContentId;
  /** An operator says that the file has not arrived, so `once` knows it by its event alone. */
  isFresh?: boolean;
  /** An operator says that it is no duplicate. */
  isReleased?: boolean;
  /** In place of the consumer's setting. */
  ifExists?: ConsumerConfig['ifExists'];
  signal?: AbortSignal;
}

/** A consumer's folder in `state`, with the records of its files, their contents and their names. */
export class TargetRecords {
  readonly place: TargetPlace;
  private readonly files: Retention;
  private readonly contents: Retention;
  private readonly locks = new NameLocks();

  constructor(
    private readonly config: ConsumerConfig,
    private readonly state: State,
    private readonly target: LazyFilesystem,
  ) {
    this.place = new TargetPlace(config, state);
    this.files = new Retention(state.below('once'), config.onceForMs);
    this.contents = new Retention(state.below('content'), config.duplicatesForMs);
  }

  async guardsFor(header: FileHeader, claimant: Claimant): Promise<Guards> {
    const { config, state, files, place, locks } = this;
    const { eventId, contentId, isFresh, ifExists, signal } = claimant;
    await place.settle();
    await state.requireWritable();
    const endings = new Endings(await this.target.get(), place, signal);
    const known = identityOf(header, eventId);
    const identity = isFresh ? `item:${eventId}` : known;
    const isReleased = claimant.isReleased === true || isResend(header);
    const contents =
      config.duplicates === 'write'
        ? undefined
        : new ContentRecords({ records: this.contents, endings, locks, identity, known, isReleased });

    const isNewer = config.ifExists === 'newer';
    const rule = isNewer ? { isForced: ifExists === 'overwrite', mayEqual: isResend(header) } : undefined;
    const names = new Map<string, NameRecord>();
    const nameRecord: Guards['nameRecord'] = ({ path, replace }) => {
      if (!rule && (replace || config.target.features.exclusiveNames || !config.tempName)) return undefined;
      const key = keyOf(place.spell(path));
      // One that a crash leaves among the records of `once` is pruned with those.
      const [folder, name] = rule
        ? [state.below('newest'), `${key}.json`]
        : [files.folderOf(key), `${key}.name.0.json`];
      if (!names.has(path)) names.set(path, new NameRecord(folder, name, endings, rule));
      return names.get(path);
    };

    const mayAppear = async (intent: Intent): Promise<boolean> => {
      // A write that does not know its content is done again, and so compared.
      if (
        contents &&
        (!intent.sha256 || !(await contents.admit(intent).then(() => true, unless('duplicate'))))
      )
        return false;
      return (await nameRecord(intent)?.admit(intent)) ?? true;
    };
    const parts = { records: files, endings, mayAppear };
    const once = config.once ? new Once(identity, parts) : undefined;
    return { endings, once, contents, nameRecord, contentId };
  }

  /** Whether the state looks as an empty mount point does, and nothing rules that out. */
  async mayBeAway(): Promise<boolean> {
    const { config, state } = this;
    if (!config.state?.features.directories || config.requireState) return false;
    await state.requireThere();
    return !(await state.holdsFiles());
  }

  /** Under `once`, keeps a file from being written. Resolves to its path if it is too late, and may fail with `uncertain`. */
  async cancel(origin: string, signal?: AbortSignal): Promise<string | undefined> {
    const { once, contents } = await this.guardsFor({ origin }, { eventId: '', signal });
    const path = await once?.cancel();
    for (const intent of once?.withdrawn ?? [])
      await contents?.release('cancelled', intent).catch(() => undefined);
    return path;
  }

  /** Prunes the records, if that is due. */
  async tidy(signal?: AbortSignal): Promise<void> {
    const { once, duplicates } = this.config;
    await this.place.settle();
    if (once) await this.files.pruneIfDue(signal);
    if (duplicates !== 'write') await this.contents.pruneIfDue(signal);
  }
}

const isResend = ({ resend }: FileHeader): boolean => typeof resend === 'string' && resend !== '';

/** What `once` knows a file by: the id of an operator's `resend`, else its `origin`, which a retry keeps, else its event. */
function identityOf(header: FileHeader, eventId: string): string {
  const { origin, resend } = header;
  if (isResend(header)) return `resend:${String(resend)}`;
  return typeof origin === 'string' && origin !== '' ? `origin:${origin}` : `event:${eventId}`;
}
