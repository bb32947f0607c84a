import { GatewayError, hasCode } from '../../common/gateway-error';
import { NameLocks } from '../../common/name-locks';
import type { ConsumerConfig } from '../../config/config';
import type { IncomingFile } from '../../envelope/file-message';
import { badName } from '../../envelope/file-name';
import type { Filesystem } from '../../filesystem/filesystem';
import { LazyFilesystem } from '../lazy-filesystem';
import { State } from '../state';
import { keyOf, pathBelow } from '../whole-files';
import type { ContentId } from './content-id';
import { GuardedWrite, type Guards } from './guarded-write';
import type { Intent } from './intent';
import { writeMarker } from './markers';
import { deliverableName, factsOf, nameOf, type Arrival } from './naming';
import { NameRecord } from './name-record';
import { Once } from './once';
import { Placement, type Placed } from './placement';
import { Pruning } from './pruning';

const MAX_UNSEEN_RIVALS = 3;
const MAX_REMEMBERED_EVENTS = 10_000;

export interface DeliveryOptions extends Arrival {
  /** An operator's name for the file, which is taken as it is. */
  filename?: string;
  /** What `once` knows the file by. */
  identity: string;
  contentId?: ContentId;
  /** In place of the consumer's setting. */
  ifExists?: ConsumerConfig['ifExists'];
  signal?: AbortSignal;
}

/** A consumer's target directory. A file appears in it whole and verified, or not at all. */
export class Target {
  private readonly filesystem: LazyFilesystem;
  private readonly state: State | undefined;
  private readonly pruning: Pruning | undefined;
  private readonly paths = new NameLocks();
  private readonly unseenRivals = new Map<string, number>();

  constructor(private readonly config: ConsumerConfig) {
    const state = config.state && State.at(config.state);
    this.filesystem = new LazyFilesystem(config.target, state);
    this.state = state?.below(config.name);
    this.pruning =
      config.once && this.state ? new Pruning(this.state.below('once'), config.onceForMs) : undefined;
  }

  /** Names, places and marks a file. What a person can fix fails with `bad-name`, `exists`, `refused` or `uncertain`. */
  async deliver(file: IncomingFile, delivery: DeliveryOptions): Promise<Placed> {
    const { config } = this;
    const { envelopeId, ifExists = config.ifExists, signal } = delivery;
    const { doneFile } = config;
    const facts = factsOf(config, file.header, delivery);
    const markerOf = (at: string): string | undefined => doneFile?.render(at, envelopeId, facts);
    const path = this.pathOf(delivery.filename ?? nameOf(config, file.header, delivery), markerOf);
    const filesystem = await this.filesystem.get();
    const guards = this.guardsFor(filesystem, { ...delivery, ifExists }, file.header);
    const guarded = guards && new GuardedWrite(file, filesystem, guards);

    const options = { tempName: config.tempName, within: config.target.path, signal };
    const { size: sizeHint, type: contentType } = file.header;
    const placement = new Placement(
      filesystem,
      guarded ?? filesystem,
      guarded?.file ?? file,
      { ...options, sizeHint, contentType },
      () => this.mayBeCollected(delivery.eventId),
    );
    const place = (): Promise<Placed> => placement.place(path, ifExists);
    const addMarker =
      doneFile &&
      ((placed: Placed) =>
        writeMarker(
          filesystem,
          doneFile.render(placed.path, envelopeId, facts),
          placed,
          options,
          config.ifExists === 'overwrite',
        ));
    try {
      return await this.paths.run(path, signal, async () => {
        if (guarded) return guarded.run(path, place, addMarker);
        const placed = await place();
        if (placed.status !== 'skipped') await addMarker?.(placed);
        return placed;
      });
    } catch (cause) {
      // A missing bucket or base directory is no fault of this file, which waits for it on the bus.
      if (!hasCode(cause, 'not-found')) throw cause;
      throw new GatewayError('unavailable', `${config.target.address.setting}: ${cause.message}`, { cause });
    }
  }

  /** Prunes the records of `once`, if that is due. */
  async tidy(signal?: AbortSignal): Promise<void> {
    await this.pruning?.runIfDue(signal);
  }

  async close(): Promise<void> {
    await Promise.all([this.filesystem.close(), this.state?.filesystem.close()]);
  }

  /** A server that hides the file which has a name looks the same each time, and a quick partner does not. */
  private mayBeCollected(eventId: string): boolean {
    const count = (this.unseenRivals.get(eventId) ?? 0) + 1;
    if (this.unseenRivals.size >= MAX_REMEMBERED_EVENTS) this.unseenRivals.clear();
    this.unseenRivals.set(eventId, count);
    return count <= MAX_UNSEEN_RIVALS;
  }

  private pathOf(filename: string | undefined, markerOf: (path: string) => string | undefined): string {
    const { target } = this.config;
    const name = deliverableName(filename);
    const path = pathBelow(target.path, name);
    if (markerOf(path) === path) throw badName(name, 'is that of its own done-file');
    return path;
  }

  private guardsFor(
    target: Filesystem,
    { identity, contentId, ifExists, signal }: DeliveryOptions,
    header: IncomingFile['header'],
  ): Guards | undefined {
    const { state, config } = this;
    const isNewer = config.ifExists === 'newer';
    if (!state || (!config.once && !isNewer)) return undefined;
    const rule = isNewer ? { isForced: ifExists === 'overwrite', mayEqual: isResend(header) } : undefined;
    const records = state.below('once');
    const names = new Map<string, NameRecord>();
    const nameRecord: Guards['nameRecord'] = ({ path, replace }) => {
      if (!rule && (replace || target.features.exclusiveNames || !config.tempName)) return undefined;
      const key = keyOf(path);
      // One that a crash leaves among the records of `once` is pruned with those.
      const [folder, name] = rule
        ? [state.below('newest'), `${key}.json`]
        : [records.below(key.charAt(0)), `${key}.name.0.json`];
      if (!names.has(path)) names.set(path, new NameRecord(folder, name, target, rule, signal));
      return names.get(path);
    };
    const mayAppear = async (intent: Intent): Promise<boolean> =>
      (await nameRecord(intent)?.admit(intent)) ?? true;
    const parts = { records, target, keepMs: config.onceForMs, mayAppear, signal };
    return { once: config.once ? new Once(identity, parts) : undefined, nameRecord, contentId };
  }
}

const isResend = ({ resend }: IncomingFile['header']): boolean => typeof resend === 'string' && resend !== '';

/** What `once` knows a file by: the id of an operator's `resend`, else its `origin`, which a retry keeps, else its event. */
export function identityOf(header: IncomingFile['header'], eventId: string): string {
  const { origin, resend } = header;
  if (isResend(header)) return `resend:${String(resend)}`;
  return typeof origin === 'string' && origin !== '' ? `origin:${origin}` : `event:${eventId}`;
}
