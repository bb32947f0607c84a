import { GatewayError } from '../common/gateway-error';
import { Glob } from './glob';

/** What WinSCP, browsers, rclone, gsutil, Hadoop and integration tools add to a name until the file is whole. */
const UNFINISHED_ENDING =
  /\.(filepart|part|partial|crdownload|opdownload|gstmp|_copying_|writing|uploading|inprogress)$/i;

/** Which files a source covers. Paths are as in `FileInfo`. */
export interface Pattern {
  /** Decoded, and with a `*` after a final slash. */
  glob: string;
  parsed: Glob;
  exclusions: Exclusion[];
  /** Another glob with the same exclusions. */
  withGlob(glob: string): Pattern;
  /** The last directory before any wildcard. */
  directory: string;
  /** Applies the glob, the dot rule and `exclude`. */
  matches(path: string): boolean;
  /** Whether the name has a transfer tool's ending that the pattern does not spell out. */
  isUnfinished(path: string): boolean;
  /** Whether a file at any depth below this directory could match. */
  mayContain(directory: string): boolean;
  /** Whether the folders below this directory are entered however deep they lie, apart from exclusions. */
  spansTree(directory: string): boolean;
  /** Whether a file directly in this directory could match. */
  watches(directory: string): boolean;
  /** A matching path's part below `directory`. */
  relativeName(path: string): string;
  /** A few made-up paths that match, for trying a template at load. */
  examples(): string[];
}

/** One glob of `exclude`. */
export interface Exclusion {
  /** As written. */
  text: string;
  glob: Glob;
  /** Whether it is matched against the whole path, or only the part below the pattern's directory. */
  fromRoot: boolean;
  /** Whether it ends in `**`, and so covers all that is below a directory. */
  coversTree: boolean;
}

/** Without a slash it names files at any depth; ending in one, it names all that is below a directory. */
export function parseExclusion(text: string): Exclusion {
  // Taken literally these would match nothing, and the files meant to stay would be sent and deleted.
  if (text.includes('://')) throw new GatewayError('config', 'takes a pattern such as *.tmp, not a URL');
  if (/[,;|]|\*\.\w+\s+\*/.test(text.replace(/\[[^[\]]+\]/g, '?'))) {
    throw new GatewayError(
      'config',
      'takes several patterns as a list, as in ["*.tmp", "*.part"]. Write a literal , ; or | in brackets',
    );
  }
  const whole = text.replace(/%3F/gi, '?').replace(/\/$/, '/**');
  const glob = text.includes('/') ? whole.replace(/^\.?\//, '') : `**/${whole}`;
  return {
    text,
    glob: new Glob(glob, false),
    fromRoot: text.startsWith('/'),
    coversTree: glob.endsWith('/**'),
  };
}

/** `path` is decoded and has no leading slash. Empty or ending in a slash, it means that directory's files. */
export function parsePattern(path: string, exclusions: Exclusion[] = []): Pattern {
  const text = path === '' || path.endsWith('/') ? `${path}*` : path;
  const glob = new Glob(text, true);
  const fixed = text.slice(0, text.search(/[*?[]|$/));
  const prefix = fixed.slice(0, fixed.lastIndexOf('/') + 1);

  const relativeName = (file: string): string => (file.startsWith(prefix) ? file.slice(prefix.length) : file);
  const subject = ({ fromRoot }: Exclusion, file: string): string => (fromRoot ? file : relativeName(file));
  const matches = (file: string): boolean =>
    !file.endsWith('/') &&
    glob.matches(file) &&
    !exclusions.some((exclusion) => exclusion.glob.matches(subject(exclusion, file)));
  const isExcludedTree = (directory: string): boolean =>
    `${directory}/`.startsWith(prefix) &&
    exclusions.some(
      (exclusion) =>
        exclusion.coversTree && exclusion.glob.endsIn(subject(exclusion, `${directory}/`).slice(0, -1)),
    );

  return {
    glob: text,
    parsed: glob,
    exclusions,
    withGlob: (other) => parsePattern(other, exclusions),
    directory: prefix.slice(0, -1),
    matches,
    isUnfinished: (file) => {
      const [ending] = UNFINISHED_ENDING.exec(file) ?? [];
      return ending !== undefined && !text.endsWith(ending);
    },
    mayContain: (directory) => glob.reachesInto(directory) && !isExcludedTree(directory),
    spansTree: (directory) => glob.spansTree(directory),
    watches: (directory) => glob.endsIn(directory) && !isExcludedTree(directory),
    relativeName,
    examples: () =>
      [glob.example('name', []), glob.example('Q7.ext', ['sub']), glob.example('7', ['a', 'b'])].filter(
        matches,
      ),
  };
}
