import type { ConsumerConfig } from '../../config/config';
import { KEEP, type Cell } from '../cell';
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
  type Places,
} from '../place';
import type { State } from '../state';
import { pathBelow } from '../whole-files';
import type { Intent } from './intent';

const RECORD = 'target.json';
/** Stands for the target of records from before the state knew its place, once an operator says that it was another. */
const EARLIER = 'an earlier target';

/** Tells the writes that began in a consumer's target from those that began elsewhere. */
export class TargetPlace {
  /** What each intent of ours is marked with. */
  readonly here: NonNullable<Intent['place']>;
  private readonly cell: Cell<Places>;
  private settling: Promise<unknown> | undefined;

  /** `state` is the actor's own folder. */
  constructor(
    private readonly config: ConsumerConfig,
    private readonly state: State,
  ) {
    this.here = { url: urlOf(config.target), path: config.target.path };
    this.cell = state.cell(RECORD, PlacesSchema);
  }

  get hasOthers(): boolean {
    return (this.cell.value?.places.length ?? 0) > 1;
  }

  /** Records the target as the current place, once for each instance. It comes before any other record is used. */
  async settle(): Promise<void> {
    await (this.settling ??= this.arrive().catch((error: unknown) => {
      this.settling = undefined;
      throw error;
    }));
  }

  /** Resolves to the place before, or to undefined if there has been no other. It never makes the state. */
  async adopt(adoption: Adoption): Promise<string | undefined> {
    const { target } = this.config;
    if (!(await this.state.holdsFiles())) return undefined;
    await this.settle();
    const record = await this.cell.read();
    if (adoption === 'new' && record?.places.length === 1) {
      const earlier = { ...ownPlace(target, -1), url: EARLIER };
      const first = { ...record.first, url: EARLIER };
      await this.cell.update((now) =>
        now?.places.length === 1 ? { ...now, first, places: [earlier, ...now.places] } : KEEP,
      );
    }
    return (await this.cell.update((now) => nextPlaces(now, target, false, adoption)))?.places.at(-2)?.url;
  }

  /** The path by which the records know a name, however `basedir` or `prefix` splits it. */
  spell(path: string): string {
    const { target } = this.config;
    const place = this.cell.value && recognise(this.cell.value, target, false);
    return place ? spell(place, target, path).path : path;
  }

  /**
   * The write as it lies in this target, or undefined if it began in another. That its temporary file is missing here
   * would prove nothing. It fails while nobody has said whether the two are one place.
   */
  async bring(intent: Intent): Promise<Intent | undefined> {
    const { here } = this;
    const { name, target } = this.config;
    const { url, path } = intent.place ?? this.cell.value?.first ?? here;
    if (url !== here.url) {
      const record = await this.cell.read();
      const [ours, theirs] = [here.url, url].map((one) => record?.places.find((place) => place.url === one));
      if (!ours || ours.group !== theirs?.group) {
        // An operator's word is only ever about the last two places.
        const isAsked = !record?.isAdopted && record?.places.at(-2)?.group === theirs?.group;
        if (record && isCurrent(record, ours) && !isAsked) return undefined;
        throw waitForAdoption(
          name,
          target,
          url,
          `it is uncertain whether ${intent.path} arrived, so it waits`,
        );
      }
    }
    const below = path === '' ? intent.path : intent.path.slice(path.length + 1);
    return { ...intent, place: here, path: path === here.path ? intent.path : pathBelow(here.path, below) };
  }

  private async arrive(): Promise<void> {
    const { cell, state, config } = this;
    state.noteLandmark(RECORD, await cell.read());
    state.noteLandmark(RECORD, await cell.update((now) => nextPlaces(now, config.target, false)));
  }
}
