import { randomUUID } from 'node:crypto';
import { posix } from 'node:path';
import * as v from 'valibot';
import { GatewayError } from '../common/gateway-error';
import type { Location } from '../config/location';
import { rootOf, serverOf } from '../config/overlap';
import { KEEP } from './cell';

// Which source or target an actor's records speak of: the stored form, and every rule by which it changes.

const PlaceSchema = v.object({
  /** The server and the whole path of a directory, as `urlOf` gives them. */
  url: v.string(),
  /** The root and the whole path under which the records know that directory. Origins are made from these. */
  identity: v.string(),
  directory: v.string(),
  /** Equal for the spellings of one place. */
  group: v.number(),
});
export type Place = v.InferOutput<typeof PlaceSchema>;

/** Every later release must still read this format. */
export const PlacesSchema = v.object({
  format: v.literal(1),
  /** Tells this state from one that was made in its stead. */
  id: v.string(),
  /** What records that name no place speak of. */
  first: v.object({ url: v.string(), identity: v.string(), path: v.string() }),
  /** The last is the current one. */
  places: v.array(PlaceSchema),
  /** An operator has said how the current one relates to the others. */
  isAdopted: v.boolean(),
});
export type Places = v.InferOutput<typeof PlacesSchema>;

export type Adoption = 'same' | 'new';

const MAX_PLACES = 100;

const directoryOf = ({ identity, path }: Location): string => posix.join(rootOf(identity), path, '/');

/** The same however `basedir` or `prefix` splits the path, and for the schemes that reach the same files. */
export const urlOf = (location: Location): string => serverOf(location) + directoryOf(location);

/** The place under its own spelling, which is how an actor without records knows it. */
export function ownPlace(location: Location, group = 0): Place {
  return { url: urlOf(location), identity: location.identity, directory: directoryOf(location), group };
}

const isNested = (a: string, b: string): boolean => a.startsWith(b) || b.startsWith(a);

/** Another directory of the same server, as it lies from a known one. */
function derive(known: Place, url: string): Place {
  return {
    ...known,
    url,
    directory: posix.join(known.directory, posix.relative(`/${known.url}`, `/${url}`), '/'),
  };
}

/** The place as the records know it. A source's pattern may also start higher up or further down. */
export function recognise({ places }: Places, location: Location, isSource: boolean): Place | undefined {
  const url = urlOf(location);
  const last = places.at(-1);
  if (!isSource || !last || !isNested(last.url, url)) return places.findLast((other) => other.url === url);
  // Higher up, the files below keep their names only if the records' spelling has the same folders.
  const place = derive(last, url);
  return derive(place, last.url).directory === last.directory ? place : undefined;
}

export function isCurrent(record: Places, place: Place | undefined): boolean {
  return place?.group === record.places.at(-1)?.group;
}

/**
 * Makes `location` the current place. Unless an operator calls it new, an unknown source goes on in the spelling of
 * the one before it: a file that both show then has one origin, whichever instance sends it.
 */
export function nextPlaces(
  record: Places | undefined,
  location: Location,
  isSource: boolean,
  adoption?: Adoption,
): Places | typeof KEEP {
  const own = ownPlace(location, 1 + Math.max(-1, ...(record?.places ?? []).map(({ group }) => group)));
  const { url, identity, group } = own;
  const current = record?.places.at(-1);
  if (!record || !current)
    return {
      format: 1,
      id: randomUUID(),
      first: { url, identity, path: location.path },
      places: [own],
      isAdopted: true,
    };
  const others = record.places.filter((other) => other.url !== url);
  const [known, last] = [recognise(record, location, isSource), others.at(-1)];
  // A source that is current may have files on record under its spelling, which must then stay.
  const isSettled = known?.group === current.group && (isSource || adoption === undefined);
  const hasNewPattern = isSource && url !== current.url && isNested(url, current.url);
  if (!last || (isSettled && !hasNewPattern)) return KEEP;

  const isSameServer = last.url.startsWith(`${serverOf(location)}/`);
  const inherited = isSameServer ? derive(last, url) : { ...last, url };
  let place = known ?? (isSource && adoption !== 'new' ? { ...inherited, group } : own);
  if (!isSettled && adoption === 'same') place = { ...(isSource ? last : place), url, group: last.group };
  if (!isSettled && adoption === 'new' && place.group === last.group) place = { ...place, group };
  return { ...record, places: [...others, place].slice(-MAX_PLACES), isAdopted: adoption !== undefined };
}

/** The root and the path by which the records know a file of `location`. */
export function spell(place: Place, location: Location, path: string): { identity: string; path: string } {
  const { identity, directory } = place;
  // A bucket's names are opaque, so they are not normalised.
  if (identity === location.identity && directory === directoryOf(location)) return { identity, path };
  const below = posix.relative(`/${location.path}`, `/${path}`);
  return { identity, path: posix.relative(rootOf(identity), posix.join(directory, below)) };
}

export function waitForAdoption(
  actor: string,
  location: Location,
  before: string,
  doubt: string,
): GatewayError {
  const { setting } = location.address;
  const message = `${setting} has changed from ${before} to ${urlOf(location)}, and ${doubt}. Run "xbus-filegateway adopt ${actor} --same" if these are one place, and otherwise give it --new`;
  return new GatewayError('config', message, { setting });
}
