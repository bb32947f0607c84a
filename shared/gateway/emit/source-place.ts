import { GatewayError, hasCode } from '../../common/gateway-error';
import type { EmitterConfig } from '../../config/config';
import type { FileInfo } from '../../filesystem/filesystem';
import { KEEP } from '../cell';
import {
  isCurrent,
  nextPlaces,
  ownPlace,
  PlacesSchema,
  recognise,
  spell,
  urlOf,
  waitForAdoption,
  type Adoption,
  type Place,
  type Places,
} from '../place';
import type { State } from '../state';
import { originOf } from './file-event';

const RECORD = 'source.json';

/** A file, which may carry the root and path by which the records know it. */
export type Named = Pick<FileInfo, 'path' | 'version'> & { knownAs?: { identity: string; path: string } };

/** Keeps the origins of an emitter's files the same, however its source is spelled. */
export class SourcePlace {
  /** The record as it was last seen, or as it would be stored. */
  record: Places | undefined;
  /** Whether the origins are those of the records. Until then, no file is sent and no receipt is dropped. */
  isSettled: boolean;
  private place: Place;
  /** Several steps in a row ask for the same file's origin. */
  private latest: { file: Named; place: Place; origin: string } | undefined;
  private settling: Promise<void> | undefined;

  /** `state` is the actor's own folder. `isInDoubt` tells whether a file on record could be sent twice. */
  constructor(
    private readonly config: EmitterConfig,
    private readonly state: State | undefined,
    private readonly isInDoubt: () => Promise<boolean>,
  ) {
    this.place = ownPlace(config.source);
    this.isSettled = !state;
  }

  spell(path: string): NonNullable<Named['knownAs']> {
    return spell(this.place, this.config.source, path);
  }

  originOf(file: Named): string {
    const { latest, place } = this;
    if (latest?.file === file && latest.place === place) return latest.origin;
    const { path, version, knownAs = this.spell(path) } = file;
    const origin = originOf(knownAs, { path: knownAs.path, version });
    this.latest = { file, place, origin };
    return origin;
  }

  /** Records the source as the current place, or fails if that needs an operator's word. Each pass begins with it. */
  settle(): Promise<void> {
    return (this.settling ??= this.arrive(true).finally(() => (this.settling = undefined)));
  }

  /** As `settle`, but it changes nothing. */
  look(): Promise<void> {
    return this.arrive(false);
  }

  /** Whether an error of `settle` says that the source has changed. The others are faults of the state. */
  isChange(error: unknown): boolean {
    return hasCode(error, 'config') && error.setting === this.config.source.address.setting;
  }

  /**
   * Resolves to the place before, or to undefined if the records speak of this one already. `bearsOut` is asked
   * whether the source, taken for the same place, has the files on record.
   */
  async adopt(
    adoption: Adoption,
    bearsOut: (originOf: (file: Named) => string) => Promise<boolean>,
  ): Promise<string | undefined> {
    const { source } = this.config;
    const cell = this.state?.cell(RECORD, PlacesSchema);
    const record = await cell?.read();
    if (!cell || !record) {
      const message =
        'the state does not say which source its records speak of. Poll once with the URL that they were made under, and change it then';
      throw new GatewayError('refused', message);
    }
    if (isCurrent(record, recognise(record, source, true))) return undefined;
    const before = record.places.at(-1)?.url ?? '';
    const tried = new SourcePlace(this.config, undefined, this.isInDoubt);
    tried.take(record, adoption);
    if (adoption === 'same' && !(await bearsOut((file) => tried.originOf(file)))) {
      const message = `no file in ${urlOf(source)} has the name, size and time of one that is on record for ${before}, so they would all be sent as new. Take out any that have been sent, and then use --new`;
      throw new GatewayError('refused', message);
    }
    await cell.update((now) => nextPlaces(now, source, true, adoption));
    return before;
  }

  /** For a trial run, whose files must have the origins that the real gateway gives them. */
  async copy({ record }: SourcePlace): Promise<void> {
    if (record) await this.state?.write(RECORD, JSON.stringify(record));
  }

  private async arrive(mayStore: boolean): Promise<void> {
    const { state } = this;
    const { name, source } = this.config;
    if (!state) return;
    const cell = state.cell(RECORD, PlacesSchema);
    let record = await cell.read();
    state.noteLandmark(RECORD, record);
    if (record && !isCurrent(record, recognise(record, source, true))) {
      this.isSettled = false;
      const doubt = 'files that are on record could be sent twice, so all files wait';
      if (await this.isInDoubt()) throw waitForAdoption(name, source, record.places.at(-1)?.url ?? '', doubt);
    }
    if (mayStore) {
      record = await cell.update((now) => nextPlaces(now, source, true));
      state.noteLandmark(RECORD, record);
    }
    this.take(record);
    this.isSettled ||= mayStore;
  }

  private take(record: Places | undefined, adoption?: Adoption): void {
    const { source } = this.config;
    const next = nextPlaces(record, source, true, adoption);
    this.record = next === KEEP ? record : next;
    this.place = (this.record && recognise(this.record, source, true)) ?? this.place;
  }
}
