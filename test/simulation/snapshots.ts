import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Start } from './world/world';

// A snapshot is a world as JSON, in which a bus's fragments need two more types.

export function encodeSnapshot(snapshot: Start & { holds: string[] }): string {
  return JSON.stringify(snapshot, function (key, value) {
    if (this[key] instanceof Uint8Array) return { $bytes: Buffer.from(this[key]).toString('base64') };
    return typeof value === 'bigint' ? { $bigint: String(value) } : value;
  });
}

/** Those of every release in `releases`, one a line. Each function gives a fresh copy. */
export function loadSnapshots(releases: string): (() => Start & { holds: string[] })[] {
  const revive = (_, value) =>
    value?.$bytes !== undefined
      ? Buffer.from(value.$bytes, 'base64')
      : value?.$bigint
        ? BigInt(value.$bigint)
        : value;
  return readdirSync(releases)
    .sort()
    .map((release) => join(releases, release, 'in-flight.jsonl'))
    .filter((path) => existsSync(path))
    .flatMap((path) => readFileSync(path, 'utf8').trim().split('\n'))
    .map((line) => () => JSON.parse(line, revive));
}
