import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { GatewayError } from '../common/gateway-error';
import type { FileInfo, Filesystem } from '../filesystem/filesystem';

const MAX_NUMBER = 10_000;

/** Content for `Filesystem.write` that is already in memory. */
// eslint-disable-next-line @typescript-eslint/require-await -- a filesystem takes only async iterables
export async function* contentOf(content: string | Uint8Array): AsyncGenerator<Uint8Array> {
  if (content.length > 0) yield Buffer.from(content);
}

/** The SHA-256 of a file's content, in hex. */
export async function digestOf(filesystem: Filesystem, file: FileInfo): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of filesystem.read(file)) hash.update(chunk);
  return hash.digest('hex');
}

/** A name for a record, whatever `text` holds. Stored records have such names, so its recipe must never change. */
export function keyOf(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}

/** Joins without normalising, since a bucket's names are opaque. */
export function pathBelow(directory: string, name: string): string {
  return directory === '' ? name : `${directory}/${name}`;
}

/** `a.pdf` with 2 is `a-2.pdf`. */
export function numberedPath(path: string, number: number): string {
  const extension = posix.extname(path);
  return `${path.slice(0, path.length - extension.length)}-${number}${extension}`;
}

/** `a.pdf`, `a-1.pdf`, `a-2.pdf` and so on. Fails with `exists` past the last. */
export function* numberedPaths(path: string): Generator<string, never> {
  yield path;
  for (let number = 1; number <= MAX_NUMBER; number++) yield numberedPath(path, number);
  throw new GatewayError('exists', `${path} and its ${MAX_NUMBER} numbered names are all taken`);
}
