import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, join, posix } from 'node:path';
import type { EmitterConfig } from './config';
import type { Location } from './location';

/** A directory, with its `prefix` or `basedir` and any symbolic links on this machine resolved. */
interface Place {
  server: string;
  /** Starts and ends with a slash. */
  path: string;
}

/** Pairs each directory that the gateway writes to with the first emitter that would pick files up from it. */
export function findOverlaps(written: Location[], emitters: EmitterConfig[]): [Location, EmitterConfig][] {
  if (written.length === 0) return [];
  const watchers = emitters.map((emitter) => ({ emitter, watched: placeOf(emitter.source) }));
  return written.flatMap((location): [Location, EmitterConfig][] => {
    const { server, path } = placeOf(location);
    const watcher = watchers.find(({ emitter: { pattern }, watched }) => {
      if (watched.server !== server || !path.startsWith(watched.path)) return false;
      const below = path.slice(watched.path.length, -1);
      return pattern.watches([pattern.directory, below].filter((part) => part !== '').join('/'));
    });
    return watcher ? [[location, watcher.emitter]] : [];
  });
}

/** The account or bucket. scp and sftp reach the same files, as do ftp and ftps. */
export function serverOf({ identity }: Location): string {
  return identity
    .replace(/^([^:]*:\/\/[^/]*).*$/s, '$1')
    .replace(/^scp:/, 'sftp:')
    .replace(/^ftps:/, 'ftp:');
}

/** The directory that an identity names on its server. */
export const rootOf = (identity: string): string => posix.join('/', identity.replace(/^[^:]*:\/\/[^/]*/, ''));

export function placeOf(location: Location): Place {
  const { address, identity, path } = location;
  const whole = posix.join(rootOf(identity), path);
  return { server: serverOf(location), path: posix.join(address.host === '' ? realPath(whole) : whole, '/') };
}

/** Follows links as far as the path exists. */
function realPath(path: string): string {
  if (existsSync(path)) return realpathSync(path);
  return dirname(path) === path ? path : join(realPath(dirname(path)), basename(path));
}
