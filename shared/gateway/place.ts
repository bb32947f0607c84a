import { posix } from 'node:path';
import * as v from 'valibot';
import { GatewayError } from '../common/gateway-error';
import type { Location } from '../config/location';
import { serverOf } from '../config/overlap';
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

export const rootOf = (identity: string): string =>
  posix.join('/', identity.replace(/^[^:]*:\/\/[^/]*/, ''), '/');

const directoryOf = ({ identity, path }: Location): string => posix.join(rootOf(identity), path, '/');

/** The same however `basedir` or `prefix` splits the path, and for the schemes that reach the same files. */
export const urlOf = (location: Location): string => serverOf(location) + directoryOf(location);

/** The place under its own spelling, which is how an actor without records knows it. */
export function ownPlace(location: Location, group = 0): Place {
  return { url: urlOf(location), identity: location.identity, directory: directoryOf(location), group };
}

/** The place as the records know it. A source's pattern may also start higher up or further down. */
export function recognise({ places }: Places, location: Location, isSource: boolean): Place | undefined {
  const url = urlOf(location);
  const isNested = (other: Place): boolean => url.startsWith(other.url) || other.url.startsWith(url);
  const exact = places.findLast((other) => other.url === url);
  const known = exact ?? (isSource ? places.findLast(isNested) : undefined);
  if (!known) return undefined;
  const directory = posix.join(known.directory, posix.relative(`/${known.url}`, `/${url}`), '/');
  return { ...known, url, directory };
}

export function isCurrent(record: Places, place: Place | undefined): boolean {
  return place?.group === record.places.at(-1)?.group;
}

/**
 * Makes `location` the current place. Unless an operator calls it new, an unknown source keeps the spelling of the one
 * before it: a file that both show then has one origin, whichever instance sends it.
 */
export function nextPlaces(
  record: Places | undefined,
  location: Location,
  isSource: boolean,
  adoption?: Adoption,
): Places | typeof KEEP {
  const own = ownPlace(location, 1 + Math.max(-1, ...(record?.places ?? []).map(({ group }) => group)));
  const { url, identity } = own;
  if (!record)
    return { format: 1, first: { url, identity, path: location.path }, places: [own], isAdopted: true };
  const others = record.places.filter((other) => other.url !== url);
  const [known, last] = [recognise(record, location, isSource), others.at(-1)];
  // A source that is current may have files on record under its spelling, which must then stay.
  const isSettled = isCurrent(record, known) && (isSource || adoption === undefined);
  if (!last || (isSettled && others.length < record.places.length)) return KEEP;
  const spelling = isSource ? last : (known ?? own);
  let place = known ?? (adoption === 'new' ? own : { ...spelling, url, group: own.group });
  if (!isSettled && adoption === 'same') place = { ...spelling, url, group: last.group };
  if (!isSettled && adoption === 'new' && place.group === last.group) place = { ...place, group: own.group };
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
